"""Named points, of which each image has one for each name."""
