"""From a T1w to a head model."""
