"""What is checked before any categorical method runs."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from fusion.core.errors import OptionError
from fusion.core.ratings import Ratings
from fusion.core.text import as_text
from fusion.formats.tables.classes import class_key
from fusion.kinds.output_checks import RATERS
from fusion.kinds.run import Run

#: A label in an image is a whole number of at most 15 digits, with no leading zero.
_IMAGE_LABEL_PATTERN = r"-?(0|[1-9][0-9]{0,14})"


def check_ratings(ratings: Ratings, run: Run, other_labels: Iterable[Any] = ()) -> None:
    """Check that the model is within the limits on size, and that `undecided` is a usable value.

    Args:
        ratings: What is about to be fused.
        run: The user's method, with its options and the limits.
        other_labels: Labels that the result will have, although no rater gave them.
    """
    n_raters = len(ratings.raters)
    n_classes = len(ratings.classes)
    run.reading.check_limit("labels", n_classes, "Labels")
    if not ratings.anonymous:  # Anonymous votes have no raters, and so no confusion matrices.
        subject = f"The size of the model, {n_raters:,} raters × {n_classes:,}² labels"
        hint = "Are the labels free text?"
        run.reading.check_limit("model", n_raters * n_classes**2, subject, hint)

    undecided = run.options.get("undecided")
    if undecided is not None:
        _check_undecided(str(undecided), ratings, other_labels)


def check_raters_output(ratings: Ratings, extras: Mapping[str, Any]) -> None:
    """Refuse to write a table of raters for votes that have none."""
    if ratings.anonymous and extras.get(RATERS) is not None:
        raise OptionError("--raters does not apply to --tallies, which do not say who voted.")


def _check_undecided(value: str, ratings: Ratings, other_labels: Iterable[Any]) -> None:
    """Check that the value which marks ties can be stored, and is not a label already."""
    if ratings.from_images and not re.fullmatch(_IMAGE_LABEL_PATTERN, value):
        raise OptionError(f"undecided must be a whole number for images, not {value!r}.")
    label_keys = {class_key(as_text(label)) for label in (*ratings.classes, *other_labels)}
    if class_key(value) in label_keys:
        raise OptionError(f"undecided={value} is already a label. Choose an unused value.")
