"""BIDS out: output names, atomic writes, and reading results back."""
