# Made by `python docs/make_reference.py`; edit the declarations and docstrings instead.
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, overload

from fusion.comparing import Comparison
from fusion.core.interfaces import Fuser, Score
from fusion.kinds.images.result import ImageResult
from fusion.kinds.result import Result

@overload
def fuse(
    inputs: list[Any] | tuple[Any, ...] | Mapping[str, Any],
    method: str | Fuser = "auto",
    *,
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    extra_outputs: Mapping[str, str | os.PathLike[str] | None] | None = None,
    report: str | os.PathLike[str] | None = None,
    background: Any = None,
    jobs: int = 1,
    scheduler: str | None = None,
    executor: Any = None,
    unlabelled: str | None = None,
    mask: object | None = None,
    resample: bool | None = None,
    reference: object | None = None,
    threshold: float | None = None,
    segment: str | None = None,
    label_names: object | None = None,
    binarize: bool | None = None,
    remap: dict[str, int] | None = None,
    rename: dict[str, str] | None = None,
    known: object | None = None,
    stack: bool | None = None,
    target: object | None = None,
    scans: object | None = None,
    images: object | None = None,
    ignore: list[str] | None = None,
    space: Literal["RAS", "LPS"] | None = None,
    workflow: str | None = None,
    task: str | None = None,
    tool: str | None = None,
    state: object | None = None,
    patience: int | None = None,
    columns: dict[str, str] | None = None,
    rater_prior: object | None = None,
    spatial_prior: object | None = None,
    landmarks: bool | None = None,
    repeats: Literal["all", "first", "last"] | None = None,
    answers: Literal["classes", "ordinal", "numbers", "sets"] | None = None,
    wide: bool | None = None,
    soft: bool | None = None,
    grades: object | None = None,
    segment_length: float | None = None,
    per_image: bool | None = None,
    rater_entity: Literal["desc", "seg"] | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    limit: dict[str, int] | None = None,
    **keywords: Any,
) -> ImageResult:
    """Estimate the truth, its certainty and each rater's performance.

    Args:
        inputs: Label images, one a rater, as a sequence or as a mapping from raters' names.
            Each is a path, a nibabel or SimpleITK image, or an array. Or tables, as paths or data
            frames: one of all raters, or one for each. Or BIDS folders. They are not changed.
        method: A name from `fusion methods`, or a `Fuser`, which need not be installed.
        options: The method's options, for names that are not free to use as keywords.
        flags: Likewise for flags, if a plugin's has the name of one of the method's options.
        seed: For methods that draw random numbers.
        output: Save the result here. The path is checked before the work starts.
        extra_outputs: With `output`, further files by name, as `Result.save` takes them.
        report, background: Write a page too, as `Result.report` does.
        jobs, scheduler, executor: Where a study's images and batches of clicks or segments go:
            to so many local processes, to the Dask scheduler at an address, or to your own
            `concurrent.futures` executor or Dask client, which is left open.
        **keywords: The command line's flags that describe the data, such as `mask`, and the
            method's options, such as `max_iter`.

    Returns:
        The `Result` subclass for this kind of input.

    Raises:
        FusionError: The input, an option or an output path is unusable.
    """

@overload
def fuse(
    inputs: Any,
    method: str | Fuser = "auto",
    *,
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    extra_outputs: Mapping[str, str | os.PathLike[str] | None] | None = None,
    report: str | os.PathLike[str] | None = None,
    background: Any = None,
    jobs: int = 1,
    scheduler: str | None = None,
    executor: Any = None,
    unlabelled: str | None = None,
    mask: object | None = None,
    resample: bool | None = None,
    reference: object | None = None,
    threshold: float | None = None,
    segment: str | None = None,
    label_names: object | None = None,
    binarize: bool | None = None,
    remap: dict[str, int] | None = None,
    rename: dict[str, str] | None = None,
    known: object | None = None,
    stack: bool | None = None,
    target: object | None = None,
    scans: object | None = None,
    images: object | None = None,
    ignore: list[str] | None = None,
    space: Literal["RAS", "LPS"] | None = None,
    workflow: str | None = None,
    task: str | None = None,
    tool: str | None = None,
    state: object | None = None,
    patience: int | None = None,
    columns: dict[str, str] | None = None,
    rater_prior: object | None = None,
    spatial_prior: object | None = None,
    landmarks: bool | None = None,
    repeats: Literal["all", "first", "last"] | None = None,
    answers: Literal["classes", "ordinal", "numbers", "sets"] | None = None,
    wide: bool | None = None,
    soft: bool | None = None,
    grades: object | None = None,
    segment_length: float | None = None,
    per_image: bool | None = None,
    rater_entity: Literal["desc", "seg"] | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    limit: dict[str, int] | None = None,
    **keywords: Any,
) -> Result:
    """Estimate the truth, its certainty and each rater's performance.

    Args:
        inputs: Label images, one a rater, as a sequence or as a mapping from raters' names.
            Each is a path, a nibabel or SimpleITK image, or an array. Or tables, as paths or data
            frames: one of all raters, or one for each. Or BIDS folders. They are not changed.
        method: A name from `fusion methods`, or a `Fuser`, which need not be installed.
        options: The method's options, for names that are not free to use as keywords.
        flags: Likewise for flags, if a plugin's has the name of one of the method's options.
        seed: For methods that draw random numbers.
        output: Save the result here. The path is checked before the work starts.
        extra_outputs: With `output`, further files by name, as `Result.save` takes them.
        report, background: Write a page too, as `Result.report` does.
        jobs, scheduler, executor: Where a study's images and batches of clicks or segments go:
            to so many local processes, to the Dask scheduler at an address, or to your own
            `concurrent.futures` executor or Dask client, which is left open.
        **keywords: The command line's flags that describe the data, such as `mask`, and the
            method's options, such as `max_iter`.

    Returns:
        The `Result` subclass for this kind of input.

    Raises:
        FusionError: The input, an option or an output path is unusable.
    """

def score(
    result: Any,
    truth: Any = None,
    evaluator: str | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
    unlabelled: str | None = None,
    mask: object | None = None,
    resample: bool | None = None,
    reference: object | None = None,
    threshold: float | None = None,
    segment: str | None = None,
    label_names: object | None = None,
    binarize: bool | None = None,
    remap: dict[str, int] | None = None,
    rename: dict[str, str] | None = None,
    columns: dict[str, str] | None = None,
    ignore: list[str] | None = None,
    data: object | None = None,
    landmarks: bool | None = None,
    space: Literal["RAS", "LPS"] | None = None,
    answers: Literal["classes", "ordinal", "numbers", "sets"] | None = None,
    grades: object | None = None,
    segment_length: float | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    limit: dict[str, int] | None = None,
    **keywords: Any,
) -> Score:
    """Measure a result against the truth with one evaluator, by default the usual one.

    `result` is a `Result`, or anything that `truth` may be: a path, an image or an array.
    A study's truth is a table of image,path, and its score is the mean over `images`.
    Keywords are flags that describe the data, such as `mask`, or the evaluator's options.
    """

def score_all(
    result: Any,
    truth: Any = None,
    evaluators: Sequence[str] = (),
    *,
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
    unlabelled: str | None = None,
    mask: object | None = None,
    resample: bool | None = None,
    reference: object | None = None,
    threshold: float | None = None,
    segment: str | None = None,
    label_names: object | None = None,
    binarize: bool | None = None,
    remap: dict[str, int] | None = None,
    rename: dict[str, str] | None = None,
    columns: dict[str, str] | None = None,
    ignore: list[str] | None = None,
    data: object | None = None,
    landmarks: bool | None = None,
    space: Literal["RAS", "LPS"] | None = None,
    answers: Literal["classes", "ordinal", "numbers", "sets"] | None = None,
    grades: object | None = None,
    segment_length: float | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    limit: dict[str, int] | None = None,
    **keywords: Any,
) -> dict[str, Score]:
    """Like `score`, with several evaluators. Each option goes to those that declare it."""

def compare(
    inputs: Any,
    truth: Any = None,
    methods: Sequence[str | Fuser] = (),
    *,
    evaluators: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
    seed: int = 0,
    unlabelled: str | None = None,
    mask: object | None = None,
    resample: bool | None = None,
    reference: object | None = None,
    threshold: float | None = None,
    segment: str | None = None,
    label_names: object | None = None,
    binarize: bool | None = None,
    remap: dict[str, int] | None = None,
    rename: dict[str, str] | None = None,
    known: object | None = None,
    stack: bool | None = None,
    target: object | None = None,
    scans: object | None = None,
    images: object | None = None,
    ignore: list[str] | None = None,
    space: Literal["RAS", "LPS"] | None = None,
    workflow: str | None = None,
    task: str | None = None,
    tool: str | None = None,
    columns: dict[str, str] | None = None,
    rater_prior: object | None = None,
    spatial_prior: object | None = None,
    landmarks: bool | None = None,
    repeats: Literal["all", "first", "last"] | None = None,
    answers: Literal["classes", "ordinal", "numbers", "sets"] | None = None,
    wide: bool | None = None,
    soft: bool | None = None,
    grades: object | None = None,
    segment_length: float | None = None,
    per_image: bool | None = None,
    rater_entity: Literal["desc", "seg"] | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    limit: dict[str, int] | None = None,
    **keywords: Any,
) -> Comparison:
    """Fuse with several methods, by default with all that fit, and score each.

    `inputs` and flags are as for `fuse`. An option goes to each method and evaluator that has it.
    """
