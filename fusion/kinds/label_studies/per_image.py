"""Fit each image of a study alone, and join the fits into one for the study's figures."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fusion.core import notices
from fusion.core.errors import FusionError, PluginError
from fusion.core.estimate import LabelEstimate
from fusion.core.fuser import Fuser
from fusion.core.interfaces import Observation
from fusion.core.ratings import Ratings
from fusion.core.running import Context
from fusion.core.text import counted
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.vote_tables import EarlierRaters, to_ratings
from fusion.kinds.label_studies.observation import LabelStudy, StudyImage
from fusion.kinds.label_studies.runner import LabelStudyRunner
from fusion.kinds.ratings.labels import LabelFit
from fusion.kinds.run import Run


@dataclass(frozen=True)
class _Fitting:
    """What a worker needs to fit one image."""

    name: str
    image: StudyImage
    earlier: EarlierRaters | None
    fuser: Fuser
    options: dict[str, Any]
    context: Context


def _fit_image(job: _Fitting) -> LabelEstimate:
    """Run the method on one image: on its voxels if it needs them, and else on its patterns."""
    with notices.about(f"Image {job.name}"):
        observation: Observation
        if LabelMaps in job.fuser.accepts or job.image.scans:
            observation = replace(job.image.load(), earlier=job.earlier)
        else:
            observation = to_ratings([job.image.votes], job.earlier)
        estimate = job.context.run(job.fuser, observation, **job.options)
    if not isinstance(estimate, LabelEstimate):
        raise PluginError(f"{job.fuser.name} must return a LabelEstimate to run on a study.")
    return estimate


def fit_separately(study: LabelStudy, run: Run) -> LabelStudyRunner:
    """Fit each image on the workers, and return the runner that paints them."""
    workers = run.context.internal.workers
    jobs = (
        _Fitting(name, image, study.earlier, run.fuser, dict(run.options), run.context)
        for name, image in study.images.items()
    )
    replies = workers.attempt(_fit_image, jobs, "Fusing images", len(study.images))
    fits = {}
    failures = {}
    for name, reply in zip(study.images, replies, strict=True):
        if isinstance(reply, FusionError):
            failures[name] = reply
        else:
            ratings = to_ratings([study.images[name].votes], study.earlier)
            fits[name] = LabelFit(ratings=ratings, estimate=reply)
    study = study.without(failures)

    all_ratings = to_ratings([image.votes for image in study.images.values()])
    if all_ratings.known is not None:
        notices.warn("With --per-image, known labels inform only the image that they are in.")
    joined = LabelEstimate(
        posterior=_stacked_posteriors(list(fits.values()), all_ratings),
        counts=_summed_counts(list(fits.values()), all_ratings),
        **_joined_runs([fit.estimate for fit in fits.values()], run),
    )
    return LabelStudyRunner(
        plan=study.plan,
        workers=workers,
        study=study,
        fit=LabelFit(ratings=all_ratings, estimate=joined),
        separate_fits=fits,
    )


def _stacked_posteriors(fits: list[LabelFit], all_ratings: Ratings) -> Any:
    """Stack the images' posteriors, each widened to the classes of the whole study."""
    from scipy import sparse

    identity = sparse.eye_array(len(all_ratings.classes), format="csr")
    widened = []
    for fit in fits:
        columns = [all_ratings.classes.index(label) for label in fit.ratings.classes]
        widened.append(fit.estimate.posterior @ identity[columns])
    return sparse.vstack(widened, format="csr")


def _summed_counts(fits: list[LabelFit], all_ratings: Ratings) -> np.ndarray | None:
    """Add up the images' (raters, true, observed) counts.

    Returns:
        None if no fit has counts of its own. Raters are then counted against the painted images.
    """
    if all(fit.estimate.counts is None for fit in fits):
        return None
    class_count = len(all_ratings.classes)
    counts = np.zeros((len(all_ratings.raters), class_count, class_count))
    for fit in fits:
        raters = [all_ratings.raters.index(name) for name in fit.ratings.raters]
        classes = [all_ratings.classes.index(label) for label in fit.ratings.classes]
        counts[np.ix_(raters, classes, classes)] += np.asarray(fit.confusion_counts)
    return counts


def _joined_runs(estimates: list[LabelEstimate], run: Run) -> dict[str, Any]:
    """Describe the images' runs as one: their methods, options, details and convergence."""
    uses = Counter(estimate.method for estimate in estimates)
    details: dict[str, Any] = {}
    if run.fuser.name not in uses:
        chosen = [f"{method} for {counted(uses[method], 'image')}" for method in sorted(uses)]
        details["reason"] = f"{run.fuser.name} chose {', '.join(chosen)}."
    for estimate in estimates:
        for key in ("fixed_rounds", "scope"):
            if estimate.details.get(key):
                details[key] = estimate.details[key]

    options = estimates[0].options
    if any(estimate.options != options for estimate in estimates):
        options = {"undecided": run.options.get("undecided")}
    return {
        "method": ", ".join(sorted(uses)),
        "options": options,
        "details": details,
        "converged": all(estimate.converged for estimate in estimates),
        "iterations": max(estimate.iterations for estimate in estimates),
    }
