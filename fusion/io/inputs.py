"""Recognising what kind of input the user gave."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fusion.errors import InputError, OptionError
from fusion.interfaces import Observation
from fusion.io.bids_in import is_bids, read_bids
from fusion.io.images import IMAGE_ENDINGS, image_ending, is_instance_of
from fusion.io.label_images import IMAGE_FLAGS, load_labels, rater_names, read_label_maps, unstack
from fusion.io.legends import start_legends
from fusion.io.plugin_readers import read_by_plugin
from fusion.io.rater_priors import prior_counts, read_earlier
from fusion.io.reading import Reading, describe_source, is_path
from fusion.observations.label_maps import LabelMaps
from fusion.observations.points import Points
from fusion.observations.rating_table import RatingTable
from fusion.observations.study import Study
from fusion.text import listed


def name_sources(inputs: Any) -> list[tuple[str, Any]]:
    """(name, source) pairs, from one source, a sequence of them or a mapping by rater."""
    if isinstance(inputs, Mapping):
        return [(str(name), source) for name, source in inputs.items()]
    is_one = (
        is_path(inputs)
        or isinstance(inputs, np.ndarray)
        or is_instance_of(inputs, "SimpleITK", "Image")
        or is_instance_of(inputs, "pandas", "DataFrame")
        or not isinstance(inputs, Iterable)
    )
    sources = [inputs] if is_one else list(inputs)
    return list(zip(rater_names(sources), sources, strict=True)) if sources else []


def is_table(source: Any) -> bool:
    if is_path(source):
        return not image_ending(source)
    return any(is_instance_of(source, "pandas", kind) for kind in ("DataFrame", "Series"))


def read_inputs(sources: list[tuple[str, Any]], reading: Reading) -> Observation:
    if not sources:
        raise InputError("There is nothing to fuse: no inputs were given.")
    start_legends(reading)
    earlier = None
    if reading.flags.rater_prior is not None:
        earlier = partial(prior_counts, read_earlier(reading.flags.rater_prior, reading))
    observation = _read([(name, read_by_plugin(s, reading)) for name, s in sources], reading)
    if earlier and isinstance(observation, RatingTable):
        ratings = replace(observation.ratings, rater_prior=earlier(observation.ratings))
        return replace(observation, ratings=ratings)
    if earlier and isinstance(observation, LabelMaps | Study):
        return replace(observation, earlier=earlier)
    return observation


def _read(sources: list[tuple[str, Any]], reading: Reading) -> Observation:
    source = sources[0][1]
    if all(is_bids(source) for _, source in sources):
        return read_bids(sources, reading)
    if reading.flags.stack:
        if len(sources) > 1 or is_table(source):
            raise OptionError("--stack takes one image, with a volume for each rater.")
        reading.allow_only(
            (*IMAGE_FLAGS, "known", "rater_prior", "spatial_prior", "stack"), "label images"
        )
        return read_label_maps(unstack(source, reading), reading)
    if len(sources) > 1:
        if all(is_path(source) and is_table(source) for _, source in sources):
            for _, source in sources:
                if not is_bids(source):
                    reading.file(source)
            raise InputError(
                f"{listed(source for _, source in sources)} are not images. Give one table, or two "
                f"or more images that end in {listed(IMAGE_ENDINGS, 30)}."
            )
        reading.allow_only((*IMAGE_FLAGS, "known", "rater_prior", "spatial_prior"), "label images")
        reading.check_limit("raters", len(sources), "Raters")
        return read_label_maps(sources, reading)
    if isinstance(source, Observation):
        reading.allow_only((), "an observation that is already read")
        return source
    if is_table(source):
        from fusion.io.table_kinds import read_any_table  # imports pandas

        return read_any_table(source, reading)
    if reading.wants_points and isinstance(source, np.ndarray):
        reading.allow_only((), "an array of points")
        return Points(source)
    name = describe_source(source)
    load_labels([(name, source)], reading)
    raise InputError(f"{name} is only one image. Give two or more, one for each rater.")
