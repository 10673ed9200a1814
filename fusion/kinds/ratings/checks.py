"""What is checked before any categorical method runs."""

import re
from collections.abc import Iterable
from typing import Any

from fusion.core.errors import OptionError
from fusion.core.ratings import Ratings
from fusion.core.text import as_text
from fusion.formats.tables.classes import class_key
from fusion.kinds.run import Run


def check_ratings(ratings: Ratings, run: Run, other_labels: Iterable[Any] = ()) -> None:
    """`other_labels` are those that the result will have, although no rater gave them."""
    raters, classes = len(ratings.raters), len(ratings.classes)
    run.reading.check_limit("labels", classes, "Labels")
    subject = f"The size of the model, {raters:,} raters × {classes:,}² labels"
    run.reading.check_limit("model", raters * classes**2, subject, "Are the labels free text?")
    if run.options.get("undecided") is None:
        return
    value = str(run.options["undecided"])
    if ratings.from_images and not re.fullmatch(r"-?(0|[1-9][0-9]{0,14})", value):
        raise OptionError(f"undecided must be a whole number for images, not {value!r}.")
    taken = {class_key(as_text(label)) for label in (*ratings.classes, *other_labels)}
    if class_key(value) in taken:
        raise OptionError(f"undecided={value} is already a label. Choose an unused value.")
