"""Simulate raters with a known truth, for examples, tests and benchmarks."""

from fusion.kinds.clicks.simulate import clicks
from fusion.kinds.features.simulate import clusters
from fusion.kinds.images.simulate import SimulatedVolumes, volumes
from fusion.kinds.ratings.simulate import ratings
from fusion.kinds.simulated import SimulatedTables
from fusion.kinds.speakers.simulate import audiovisual

__all__ = [
    "SimulatedTables",
    "SimulatedVolumes",
    "audiovisual",
    "clicks",
    "clusters",
    "ratings",
    "volumes",
]
