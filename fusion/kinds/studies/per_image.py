"""Fitting each image of a study alone."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from fusion.core import notices
from fusion.core.errors import FusionError, PluginError
from fusion.core.estimate import LabelEstimate
from fusion.core.interfaces import Fuser
from fusion.core.running import Context, Run
from fusion.core.text import counted
from fusion.kinds.images.observation import LabelMaps
from fusion.kinds.images.vote_tables import to_ratings
from fusion.kinds.ratings.labels import LabelResult
from fusion.kinds.studies.observation import Study
from fusion.kinds.studies.result import StudyResult


def _fit(fuser: Fuser, settings: dict[str, Any], context: Context, alone: Study) -> LabelEstimate:
    ((image, table),) = alone.tables.items()
    with notices.about(f"Image {image}"):
        needs_voxels = LabelMaps in fuser.accepts or alone.has_scans
        given = alone.maps_of(image) if needs_voxels else to_ratings([table], alone.earlier)
        estimate = context.run(fuser, given, **settings)
    if not isinstance(estimate, LabelEstimate):
        raise PluginError(f"{fuser.name} must return a LabelEstimate to run on a study.")
    return estimate


def fuse_separately(study: Study, run: Run) -> StudyResult:
    """The study's rater figures add up the images' counts."""
    from scipy import sparse

    method, settings, context = run.fuser.name, dict(run.options), run.context
    pieces = (
        Study({image: table}, {image: study.images[image]}, {}, study.earlier)
        for image, table in study.tables.items()
    )
    fit_one = partial(_fit, run.fuser, settings, context)
    outcomes = context._workers.attempt(fit_one, pieces, "Fusing images", len(study.tables))
    estimates: dict[str, Any] = dict(zip(study.tables, outcomes, strict=True))
    study = study.without({name: e for name, e in estimates.items() if isinstance(e, FusionError)})
    pooled = to_ratings(list(study.tables.values()))
    if pooled.known is not None:
        notices.warn("With --per-image, known labels inform only the image that they are in.")
    counts = np.zeros((len(pooled.raters), len(pooled.classes), len(pooled.classes)))
    # Where no fit has counts of its own, raters are counted against the painted images.
    has_counts = any(estimates[image].counts is not None for image in study.tables)
    fits, posteriors = {}, []
    for image, table in study.tables.items():
        ratings, estimate = to_ratings([table], study.earlier), estimates[image]
        fit = fits[image] = LabelResult(_ratings=ratings, _estimate=estimate, **estimate._run())
        raters = [pooled.raters.index(name) for name in ratings.raters]
        classes = [pooled.classes.index(label) for label in ratings.classes]
        if has_counts:
            counts[np.ix_(raters, classes, classes)] += fit._counts
        posteriors.append(
            estimate.posterior @ sparse.eye_array(counts.shape[1], format="csr")[classes]
        )
    methods = Counter(fit.method for fit in fits.values())
    chosen = ", ".join(f"{name} for {counted(n, 'image')}" for name, n in sorted(methods.items()))
    is_alike = all(fit.options == estimate.options for fit in fits.values())
    details: dict[str, Any] = {} if method in methods else {"reason": f"{method} chose {chosen}."}
    for fit in fits.values():
        details |= {
            key: fit.details[key] for key in ("fixed_rounds", "scope") if fit.details.get(key)
        }
    return StudyResult(
        _study=study,
        _separate=fits,
        _ratings=pooled,
        _estimate=LabelEstimate(
            sparse.vstack(posteriors, format="csr"), counts if has_counts else None
        ),
        method=", ".join(sorted(methods)),
        options=estimate.options if is_alike else {"undecided": settings.get("undecided")},
        details=details,
        converged=all(fit.converged for fit in fits.values()),
        iterations=max(fit.iterations for fit in fits.values()),
    )
