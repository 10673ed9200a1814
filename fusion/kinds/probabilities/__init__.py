"""Probability maps: each class's probability at each voxel, from raters such as models."""
