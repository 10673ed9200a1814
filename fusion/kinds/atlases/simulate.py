"""A small set of atlases, for `fusion.testing`."""

import numpy as np

from fusion.files.reading import Reading
from fusion.kinds.atlases.observation import Atlases
from fusion.kinds.atlases.read import read_atlases
from fusion.kinds.atlases.sources import scan_sources
from fusion.kinds.images.conformance import with_every_image
from fusion.kinds.images.simulate import volumes


def sample_atlases() -> Atlases:
    """Simulate a few atlases of three labels, and read them as a user's would be read."""
    simulated = volumes(shape=(16, 16, 12), labels=3, scans=True)
    labels = list(simulated.raters.items())
    sources = scan_sources(labels, simulated.target, simulated.scans)
    atlases = read_atlases(labels, sources, Reading())
    return with_every_image(atlases, np.asarray(simulated.target))
