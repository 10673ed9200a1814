"""Register a library's atlases on the workers, and keep the best."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fusion.core.errors import FusionError
from fusion.core.text import natural_key
from fusion.core.workers import Workers
from fusion.files.reading import Reading
from fusion.formats.images.label_values import unlabelled_value
from fusion.kinds.libraries import failures
from fusion.kinds.libraries.observation import AFFINE, DEFORMABLE, AtlasRecord
from fusion.kinds.libraries.reading import labelled_voxels
from fusion.kinds.libraries.steps import (
    AtlasJob,
    RegistrationFailure,
    WarpedAtlas,
    align_atlas,
    warp_atlas,
)

# Starting processes takes about a second. That pays only if the target's voxels, times the number
# of atlases, are at least this many.
_LEAST_WORK_FOR_PROCESSES = 800_000
# While other atlases are left to try, fewer than this say too little about the library to stop.
_FEWEST_TO_GIVE_UP = 5


def register_library(
    jobs: Sequence[AtlasJob], wanted: int, workers: Workers, reading: Reading
) -> tuple[dict[str, WarpedAtlas], dict[str, AtlasRecord]]:
    """Align every atlas, and deform the best of them.

    Args:
        jobs: A job for each atlas.
        wanted: How many atlases to keep, at most.
        workers: The user's workers. If there are none, the cores of this machine are used.
        reading: Has the flags, and gains the files that are read.

    Returns:
        The chosen atlases on the target's grid, by name.
        What became of each atlas.

    Raises:
        InputError: An atlas's files are faulty, or most atlases failed to register.
    """
    work = math.prod(jobs[0].target.frame.upright.shape) * len(jobs)
    most_processes = len(jobs) if work >= _LEAST_WORK_FOR_PROCESSES else 1
    with workers.or_own_processes(most_processes) as pool:
        registration = _Registration(pool, reading, jobs[0].target.name)
        candidates = registration.align(jobs)
        # An atlas that fails in the deformable step is replaced by the next best.
        while candidates and len(registration.warped) < wanted:
            lacking = wanted - len(registration.warped)
            registration.warp(candidates[:lacking])
            candidates = candidates[lacking:]
            if not candidates or len(registration.tried) >= _FEWEST_TO_GIVE_UP:
                registration.stop_if_most_failed()

    for rater in registration.warped:
        registration.records[rater].used = True
    failures.warn_of_failures(registration.records)
    fused = [record for record in registration.records.values() if record.used]
    failures.warn_of_doubts(fused, jobs[0].target.frame.upright)
    chosen = {
        rater: registration.warped[rater] for rater in sorted(registration.warped, key=natural_key)
    }
    return chosen, registration.records


@dataclass
class _Registration:
    """The state of a library's registration.

    Attributes:
        records: What has become of each atlas so far.
        warped: The atlases that have been warped, and have not failed.
        tried: The names of all the atlases that have been warped.
    """

    workers: Workers
    reading: Reading
    target_name: str
    records: dict[str, AtlasRecord] = field(default_factory=dict)
    warped: dict[str, WarpedAtlas] = field(default_factory=dict)
    tried: list[str] = field(default_factory=list)

    def align(self, jobs: Sequence[AtlasJob]) -> list[AtlasJob]:
        """Run the affine step. Return the jobs of the atlases that passed, with the best first."""
        aligned = []
        for job, alignment in self._run(align_atlas, jobs, "Aligning atlases"):
            self.reading.files += alignment.files
            record = AtlasRecord(job.scan_name, failure=alignment.failure)
            if alignment.similarity is not None:
                failures.record_similarity(record, AFFINE, alignment.similarity)
            self.records[job.rater] = record
            aligned.append(replace(job, alignment=alignment))

        failures.mark_poor_similarities(self.records, AFFINE)
        failures.stop_if_most_failed(self.records, self.target_name)
        passed = [job for job in aligned if self.records[job.rater].failure is None]
        return sorted(passed, key=lambda job: -self.records[job.rater].similarity[AFFINE])

    def warp(self, jobs: Sequence[AtlasJob]) -> None:
        """Run the deformable step on some more atlases, and drop any that have now failed."""
        for job, outcome in self._run(warp_atlas, jobs, "Warping atlases"):
            self.tried.append(job.rater)
            record = self.records[job.rater]
            if isinstance(outcome, RegistrationFailure):
                record.failure = str(outcome)
                continue
            self.warped[job.rater] = outcome
            if outcome.similarity is not None:
                failures.record_similarity(record, DEFORMABLE, outcome.similarity)

        failures.mark_poor_similarities(self.records, DEFORMABLE)
        self._drop_failed()
        # Atlases that leave parts unlabelled need not overlap.
        if unlabelled_value(self.reading) is None:
            failures.mark_stray_labels(self.records, self._label_masks())
            self._drop_failed()

    def stop_if_most_failed(self) -> None:
        """Raise `InputError` if over half of the atlases that were warped have failed."""
        tried = {rater: self.records[rater] for rater in self.tried}
        failures.stop_if_most_failed(tried, self.target_name)

    def _label_masks(self) -> dict[str, np.ndarray]:
        return {
            rater: labelled_voxels(atlas.labels, self.reading)
            for rater, atlas in self.warped.items()
        }

    def _drop_failed(self) -> None:
        for rater, record in self.records.items():
            if record.failure is not None:
                self.warped.pop(rater, None)

    def _run(
        self, step: Callable[[AtlasJob], Any], jobs: Sequence[AtlasJob], stage: str
    ) -> Iterator[tuple[AtlasJob, Any]]:
        """Yield each job with the outcome of a step. A fault in an atlas's files is raised."""
        outcomes = self.workers.attempt(step, jobs, stage, len(jobs))
        for job, outcome in zip(jobs, outcomes, strict=True):
            if isinstance(outcome, FusionError):
                raise outcome
            yield job, outcome
