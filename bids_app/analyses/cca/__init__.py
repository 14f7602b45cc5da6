"""Windowed canonical correlation between two voxel clusters (Brookes et al. 2014)."""
