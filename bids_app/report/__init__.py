"""Figures and HTML, made from derivatives alone."""
