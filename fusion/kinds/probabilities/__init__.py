"""Probability maps: for each rater, which is usually a model, each class's chance at each voxel."""
