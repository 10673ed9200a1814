"""Simulated raters with a known truth, for examples, tests and benchmarks."""

from fusion.simulate._volumes import SimulatedVolumes, volumes

__all__ = ["SimulatedVolumes", "volumes"]
