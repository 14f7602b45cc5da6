"""Task-modulated power coupling from a seed to the whole brain (Soto and Jerbi)."""
