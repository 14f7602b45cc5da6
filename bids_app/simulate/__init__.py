"""Datasets with a known answer."""
