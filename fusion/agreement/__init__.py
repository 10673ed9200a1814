"""What the kinds of input build their statistics of agreement from. It knows no kind.

`assessment` runs the installed statistics on an observation, and `presenting`, `page` and `plots`
show what they give. The formulas for tables are in `coefficients`, `cohen`, `icc` and
`bland_altman`. They take `votes` and `distances`, and share their `intervals`. `over_images`
averages the figures of several images, with a bootstrap. `pair_means`, `odd_raters`, `points` and
`volumes` serve the kinds whose raters are compared in pairs on images.

Each kind has its own statistics in its `agreement.py`, which is found by being there.
"""
