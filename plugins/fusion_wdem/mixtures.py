"""The weighted-data mixtures of Gebru et al., and their unweighted baselines.

All four methods share one `fuse`. Their names and their classes of options tell them apart.
"""

from __future__ import annotations

from typing import ClassVar

import fusion
from fusion_wdem.options import MixtureOptions, RandomWeightOptions, WeightedOptions


class Gmm(fusion.Fuser):
    """A plain Gaussian mixture, with the number of clusters by BIC: a baseline.

    Example: fusion fuse points.csv -m gmm -p clusters=3 -o clusters.csv
    """

    name = "gmm"
    accepts = (fusion.Points,)
    Options: ClassVar[type] = MixtureOptions

    def fuse(
        self, observation: fusion.Points, options: MixtureOptions, context: fusion.Context
    ) -> fusion.ClusterResult:
        """Fit the mixture, and return the points' clusters."""
        # This imports scipy, which is slow to load.
        from fusion_wdem.fitting import cluster

        return cluster(self.name, observation, options, context)


class GmmU(Gmm):
    """A Gaussian mixture with a class of uniform outliers, and BIC: a baseline.

    A point's weight is its probability of not being an outlier.

    Example: fusion fuse points.csv -m gmm-u -o clusters.csv
    """

    name = "gmm-u"


class FwdEm(Gmm):
    """A Gaussian mixture in which each point has a fixed weight, as its precision.

    Weights come from a column (--columns weight=NAME), or else from nearest-neighbour density.
    The number of clusters is chosen by a criterion for small samples unless it is given.

    Gebru, Alameda-Pineda, Forbes and Horaud (2016), IEEE Transactions on Pattern Analysis and
    Machine Intelligence 38, 2402-2415.

    Example: fusion fuse points.csv -m fwd-em --columns weight=w -o clusters.csv
    """

    name = "fwd-em"
    Options: ClassVar[type] = WeightedOptions


class WdEm(FwdEm):
    """Robust clustering: each point's weight is random, and falls if the point fits badly.

    Weights have gamma priors round a column (--columns weight=NAME), or else round the
    nearest-neighbour density. The number of clusters is chosen by a criterion for small samples
    unless it is given.

    Gebru, Alameda-Pineda, Forbes and Horaud (2016), IEEE Transactions on Pattern Analysis and
    Machine Intelligence 38, 2402-2415.

    Example: fusion fuse points.csv -m wd-em --ignore label -o clusters.csv
    """

    name = "wd-em"
    Options = RandomWeightOptions
