"""A BIDS App for MEG connectivity."""

__version__ = "0.1.0"
