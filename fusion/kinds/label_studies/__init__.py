"""The extra step that label images offer to the runner of studies: pooling raters across images.

Each image is first reduced to its patterns of votes, on the workers. The method is fitted once, to
the patterns of all images, so each rater has one confusion matrix. The runner's task for an image
is then to paint its share of that estimate back onto its voxels.

With --per-image, or with scans, each image is fitted alone. The images still share their labels'
names and numbers, and the raters' figures are still added up over them.
"""
