"""What the kinds of input build their statistics of agreement from. It knows no kind.

`assessment` runs the installed statistics on an observation. The formulas for tables are in
`coefficients` (which takes `votes` and `distances`), `cohen`, `icc` and `bland_altman`, and those for their intervals in
`intervals`. `over_images` averages images' figures with a bootstrap, and `plots` draws them.

Each kind has its own statistics in its `agreement.py`, which is found by being there.
"""
