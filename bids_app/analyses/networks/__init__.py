"""Task and resting-state networks by temporal ICA of voxel envelopes (Luckhoo 2012)."""
