"""What the kinds of input build their statistics of agreement from. It knows no kind.

`assessment` runs the installed statistics on an observation, and `presenting`, `page` and `plots`
show what they give. The formulas for tables are in `coefficients`, `cohen`, `icc` and
`bland_altman`. They take `votes` and `distances`, and share their `intervals`. `over_images`
averages the figures of several images, with a bootstrap.

Each kind has its own statistics in its `agreement.py`, which is found by being there.
"""
