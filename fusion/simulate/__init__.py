"""Simulated raters with a known truth, for examples, tests and benchmarks."""

from fusion.simulate._audiovisual import audiovisual
from fusion.simulate._clicks import clicks
from fusion.simulate._clusters import clusters
from fusion.simulate._ratings import SimulatedTables, ratings
from fusion.simulate._volumes import SimulatedVolumes, volumes

__all__ = [
    "SimulatedTables",
    "SimulatedVolumes",
    "audiovisual",
    "clicks",
    "clusters",
    "ratings",
    "volumes",
]
