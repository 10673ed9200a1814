"""Recognising what kind of input the user gave."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fusion.errors import InputError
from fusion.interfaces import Observation
from fusion.io.images import is_instance_of, load_image
from fusion.io.label_images import IMAGE_FLAGS, rater_names, read_label_maps
from fusion.io.label_values import as_labels
from fusion.io.reading import Reading, describe_source, is_path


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


def read_inputs(sources: list[tuple[str, Any]], reading: Reading) -> Observation:
    if not sources:
        raise InputError("There is nothing to fuse: no inputs were given.")
    reading.check_limit("raters", len(sources), "Raters")
    if len(sources) > 1:
        reading.allow_only(IMAGE_FLAGS, "label images")
        return read_label_maps(sources, reading)
    source = sources[0][1]
    if isinstance(source, Observation):
        reading.allow_only((), "an observation that is already read")
        return source
    name = describe_source(source)
    as_labels(load_image(source, name, reading), reading)
    raise InputError(f"{name} is only one image. Give two or more, one for each rater.")
