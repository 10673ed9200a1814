"""The oem fuser, which clusters clicks with a mixture of Gaussians and uniform outliers.

`sparse_oem` holds the default algorithm, and `literal_oem` holds the paper's.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import fusion

# A batch of this many clicks is worth sending to a worker.
_BATCH_CLICKS = 10_000


@dataclass(frozen=True)
class OemOptions:
    """The options of oem."""

    scatter: float | None = fusion.option(
        None, "The standard deviation of clicks round an object. By default, estimated.", above=0
    )
    max_iter: int = fusion.option(500, "The most EM iterations for an image.", at_least=1)
    paper: bool = fusion.option(False, "Follow the paper to the letter, with none of our changes.")


class Oem(fusion.Fuser):
    """Outlier EM: Gaussian clusters of unknown number, stray clicks, and each rater's reliability.

    Every cluster is reported. oem-dem goes on to decide which of them are real.

    Pagès-Zamora, Cabrera-Bean and Díaz-Vilor (2019), Unsupervised online clustering and detection
    algorithms using crowdsourced data for malaria diagnosis, Pattern Recognition.

    Example: fusion fuse clicks.csv -m oem --images sizes.csv -o clusters.csv
    """

    name = "oem"
    accepts = (fusion.Clicks,)
    Options = OemOptions

    def fuse(
        self, observation: fusion.Clicks, options: OemOptions, context: fusion.Context
    ) -> fusion.DetectionResult:
        """Cluster each image's clicks, by the paper's algorithm or by sparse OEM."""
        from fusion_clicks.batches import cluster_in_batches
        from fusion_clicks.literal_oem import fit_image
        from fusion_clicks.sparse_oem import cluster_batch

        if options.paper:
            if options.scatter is not None:
                raise fusion.OptionError(
                    "oem: the paper's algorithm does not use a scatter. Leave out scatter or paper."
                )
            fit = partial(
                fit_image,
                outliers=True,
                floored=False,
                max_iter=options.max_iter,
                seed=context.seed,
            )
            return cluster_in_batches(observation, fit, context)

        return cluster_in_batches(
            observation,
            partial(cluster_batch, max_iter=options.max_iter),
            context,
            clicks_a_batch=_BATCH_CLICKS,
            stated_scatter=options.scatter,
        )
