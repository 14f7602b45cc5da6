"""The source power map of each band, which every run writes."""
