"""From raw sensors to clean, whitened ones."""
