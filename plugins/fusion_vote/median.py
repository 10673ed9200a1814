"""The median of the raters' numbers or landmarks."""

from typing import Any

import fusion


class Median(fusion.Fuser):
    """Each item takes the median of its numbers, and each landmark the median along each axis.

    Example: fusion fuse scores.csv --answers numbers -m median -o out.csv
    """

    name = "median"
    accepts = (fusion.Measurements,)
    supports = frozenset({"missing", "repeated"})

    def fuse(
        self, observation: fusion.Measurements, options: Any, context: fusion.Context
    ) -> fusion.MeasurementEstimate:
        """Return each item's median along each axis."""
        return fusion.MeasurementEstimate(observation.medians())
