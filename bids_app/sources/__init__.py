"""From clean sensors and a head model to filters and signals per band."""
