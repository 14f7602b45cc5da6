"""Leakage-corrected connectomes between parcels."""
