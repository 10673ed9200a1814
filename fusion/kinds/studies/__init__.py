"""Many images, rated by overlapping sets of raters."""
