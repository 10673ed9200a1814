"""Label images, one for each rater."""
