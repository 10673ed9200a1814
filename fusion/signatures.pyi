# Made by `python .ci/signatures.py`; edit the declarations and docstrings instead.
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, overload

from fusion.agreeing import Agreement
from fusion.comparing import Comparison
from fusion.core.fuser import Fuser
from fusion.core.interfaces import Score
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
    landmarks: bool | None = None,
    space: Literal["RAS", "LPS"] | None = None,
    ignore: list[str] | None = None,
    repeats: Literal["all", "first", "last"] | None = None,
    workflow: str | None = None,
    task: str | None = None,
    tool: str | None = None,
    columns: dict[str, str] | None = None,
    images: object | None = None,
    unlabelled: str | None = None,
    state: object | None = None,
    patience: int | None = None,
    segment_length: float | None = None,
    answers: Literal["classes", "ordinal", "numbers", "sets"] | None = None,
    wide: bool | None = None,
    tallies: bool | None = None,
    grades: object | None = None,
    known: object | None = None,
    rater_prior: object | None = None,
    mask: object | None = None,
    resample: bool | None = None,
    reference: object | None = None,
    segment: str | None = None,
    label_names: object | None = None,
    rename: dict[str, str] | None = None,
    soft: bool | None = None,
    per_image: bool | None = None,
    rater_entity: Literal["desc", "seg"] | None = None,
    threshold: float | None = None,
    binarize: bool | None = None,
    remap: dict[str, int] | None = None,
    target: object | None = None,
    scans: object | None = None,
    register: bool | None = None,
    select: int | None = None,
    registration: str | None = None,
    registered: object | None = None,
    stack: bool | None = None,
    spatial_prior: object | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    limit: dict[str, int] | None = None,
    **keywords: Any,
) -> ImageResult:
    """Estimate the truth, its certainty and each rater's performance.

    Args:
        inputs: A label image for each rater, as a sequence or as a mapping from raters' names.
            Each is a path, a nibabel or SimpleITK image, or an array. Or tables, as paths or data
            frames: one of all raters, or one for each. Or a study: a folder for each rater, a
            table of image,rater,path, or BIDS folders. The inputs are not changed.
        method: A name from `fusion methods`, or a `Fuser`, which need not be installed.
        options: The method's options. Use this for names that are not free to be keywords.
        flags: The flags. Use this if a plugin's flag has the name of one of the method's options.
        seed: The seed, for methods that draw random numbers.
        output: Where to save the result. The path is checked before the work starts.
        extra_outputs: More files to save, by name, as `Result.save` takes them. They need `output`.
        report: Where to write an HTML report, as `Result.report` does.
        background: A scan or photograph for the report to draw on.
        jobs: How many local processes share a study's cases, or batches of clicks or segments.
        scheduler: The address of a Dask scheduler, to use instead of local processes.
        executor: Your own `concurrent.futures` executor or Dask client. It is left open.
        **keywords: The command line's flags that describe the data, such as `mask`, and the
            method's options, such as `max_iter`.

    Returns:
        The `Result` subclass for this kind of input.

    Raises:
        FusionError: The input, an option or an output path is unusable.

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> masks = {
        ...     "ann": np.array([[0, 1, 1, 0]]),
        ...     "bo": np.array([[0, 1, 1, 1]]),
        ...     "cy": np.array([[0, 0, 1, 0]]),
        ... }
        >>> result = fusion.fuse(masks, method="vote", output="consensus.nii.gz")
        >>> result.labels.tolist()
        [[0, 1, 1, 0]]
        >>> result.raters["cy"].sensitivity
        0.5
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
    landmarks: bool | None = None,
    space: Literal["RAS", "LPS"] | None = None,
    ignore: list[str] | None = None,
    repeats: Literal["all", "first", "last"] | None = None,
    workflow: str | None = None,
    task: str | None = None,
    tool: str | None = None,
    columns: dict[str, str] | None = None,
    images: object | None = None,
    unlabelled: str | None = None,
    state: object | None = None,
    patience: int | None = None,
    segment_length: float | None = None,
    answers: Literal["classes", "ordinal", "numbers", "sets"] | None = None,
    wide: bool | None = None,
    tallies: bool | None = None,
    grades: object | None = None,
    known: object | None = None,
    rater_prior: object | None = None,
    mask: object | None = None,
    resample: bool | None = None,
    reference: object | None = None,
    segment: str | None = None,
    label_names: object | None = None,
    rename: dict[str, str] | None = None,
    soft: bool | None = None,
    per_image: bool | None = None,
    rater_entity: Literal["desc", "seg"] | None = None,
    threshold: float | None = None,
    binarize: bool | None = None,
    remap: dict[str, int] | None = None,
    target: object | None = None,
    scans: object | None = None,
    register: bool | None = None,
    select: int | None = None,
    registration: str | None = None,
    registered: object | None = None,
    stack: bool | None = None,
    spatial_prior: object | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    limit: dict[str, int] | None = None,
    **keywords: Any,
) -> Result:
    """Estimate the truth, its certainty and each rater's performance.

    Args:
        inputs: A label image for each rater, as a sequence or as a mapping from raters' names.
            Each is a path, a nibabel or SimpleITK image, or an array. Or tables, as paths or data
            frames: one of all raters, or one for each. Or a study: a folder for each rater, a
            table of image,rater,path, or BIDS folders. The inputs are not changed.
        method: A name from `fusion methods`, or a `Fuser`, which need not be installed.
        options: The method's options. Use this for names that are not free to be keywords.
        flags: The flags. Use this if a plugin's flag has the name of one of the method's options.
        seed: The seed, for methods that draw random numbers.
        output: Where to save the result. The path is checked before the work starts.
        extra_outputs: More files to save, by name, as `Result.save` takes them. They need `output`.
        report: Where to write an HTML report, as `Result.report` does.
        background: A scan or photograph for the report to draw on.
        jobs: How many local processes share a study's cases, or batches of clicks or segments.
        scheduler: The address of a Dask scheduler, to use instead of local processes.
        executor: Your own `concurrent.futures` executor or Dask client. It is left open.
        **keywords: The command line's flags that describe the data, such as `mask`, and the
            method's options, such as `max_iter`.

    Returns:
        The `Result` subclass for this kind of input.

    Raises:
        FusionError: The input, an option or an output path is unusable.

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> masks = {
        ...     "ann": np.array([[0, 1, 1, 0]]),
        ...     "bo": np.array([[0, 1, 1, 1]]),
        ...     "cy": np.array([[0, 0, 1, 0]]),
        ... }
        >>> result = fusion.fuse(masks, method="vote", output="consensus.nii.gz")
        >>> result.labels.tolist()
        [[0, 1, 1, 0]]
        >>> result.raters["cy"].sensitivity
        0.5
    """

def score(
    result: Any,
    truth: Any = None,
    evaluator: str | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
    landmarks: bool | None = None,
    space: Literal["RAS", "LPS"] | None = None,
    columns: dict[str, str] | None = None,
    segment_length: float | None = None,
    ignore: list[str] | None = None,
    unlabelled: str | None = None,
    data: object | None = None,
    answers: Literal["classes", "ordinal", "numbers", "sets"] | None = None,
    grades: object | None = None,
    mask: object | None = None,
    resample: bool | None = None,
    reference: object | None = None,
    threshold: float | None = None,
    segment: str | None = None,
    label_names: object | None = None,
    binarize: bool | None = None,
    remap: dict[str, int] | None = None,
    rename: dict[str, str] | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    limit: dict[str, int] | None = None,
    **keywords: Any,
) -> Score:
    """Measure a result against the truth, with one evaluator.

    Args:
        result: A `Result`, or a saved one: a path, an image, an array or a study's folder.
        truth: What it should be. A study's truth is a folder, a mapping or a table of image,path,
            and its score is the mean over the images.
        evaluator: A name from `fusion methods`. By default, the usual one for this kind of result.
        options: The evaluator's options. Use this for names that are not free to be keywords.
        flags: The flags. Use this if a plugin's flag has the name of an evaluator's option.
        **keywords: Flags that describe the data, such as `mask`, and the evaluator's options.

    Returns:
        The figure, and the parts that it is made of.

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> result = np.array([[0, 1, 1, 1]])
        >>> truth = np.array([[0, 1, 1, 0]])
        >>> fusion.score(result, truth, "dice").value
        0.8
    """

def score_all(
    result: Any,
    truth: Any = None,
    evaluators: Sequence[str] = (),
    *,
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
    landmarks: bool | None = None,
    space: Literal["RAS", "LPS"] | None = None,
    columns: dict[str, str] | None = None,
    segment_length: float | None = None,
    ignore: list[str] | None = None,
    unlabelled: str | None = None,
    data: object | None = None,
    answers: Literal["classes", "ordinal", "numbers", "sets"] | None = None,
    grades: object | None = None,
    mask: object | None = None,
    resample: bool | None = None,
    reference: object | None = None,
    threshold: float | None = None,
    segment: str | None = None,
    label_names: object | None = None,
    binarize: bool | None = None,
    remap: dict[str, int] | None = None,
    rename: dict[str, str] | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    limit: dict[str, int] | None = None,
    **keywords: Any,
) -> dict[str, Score]:
    """Measure a result against the truth, with several evaluators.

    Args:
        result, truth, flags: As for `score`.
        evaluators: Names from `fusion methods`. By default, the usual ones for this kind of result.
        options: The evaluators' options. Each goes to the evaluators that declare it.
        **keywords: Flags that describe the data, such as `mask`, and the evaluators' options.

    Returns:
        Each evaluator's score, by its name.

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> scores = fusion.score_all(np.array([[0, 1, 1]]), np.array([[0, 1, 0]]))
        >>> list(scores), scores["jaccard"].value
        (['dice', 'jaccard', 'hausdorff-95'], 0.5)
    """

def compare(
    inputs: Any,
    truth: Any = None,
    methods: Sequence[str | Fuser] = (),
    *,
    evaluators: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
    seed: int = 0,
    landmarks: bool | None = None,
    space: Literal["RAS", "LPS"] | None = None,
    ignore: list[str] | None = None,
    repeats: Literal["all", "first", "last"] | None = None,
    workflow: str | None = None,
    task: str | None = None,
    tool: str | None = None,
    columns: dict[str, str] | None = None,
    images: object | None = None,
    unlabelled: str | None = None,
    segment_length: float | None = None,
    answers: Literal["classes", "ordinal", "numbers", "sets"] | None = None,
    wide: bool | None = None,
    tallies: bool | None = None,
    grades: object | None = None,
    known: object | None = None,
    rater_prior: object | None = None,
    mask: object | None = None,
    resample: bool | None = None,
    reference: object | None = None,
    segment: str | None = None,
    label_names: object | None = None,
    rename: dict[str, str] | None = None,
    soft: bool | None = None,
    per_image: bool | None = None,
    rater_entity: Literal["desc", "seg"] | None = None,
    threshold: float | None = None,
    binarize: bool | None = None,
    remap: dict[str, int] | None = None,
    target: object | None = None,
    scans: object | None = None,
    register: bool | None = None,
    select: int | None = None,
    registration: str | None = None,
    stack: bool | None = None,
    spatial_prior: object | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    limit: dict[str, int] | None = None,
    **keywords: Any,
) -> Comparison:
    """Fuse one input with several methods, and score each.

    Args:
        inputs: The raters' answers, as for `fuse`.
        truth: What the result should be. Without it, each method is judged by how well the other
            raters' result matches each rater.
        methods: Names from `fusion methods`, or `Fuser` objects. By default, all that fit the
            input.
        evaluators: The evaluators to score with. By default, the usual ones.
        options: Options, each of which goes to every method and evaluator that has it.
        flags: The flags. Use this if a plugin's flag has the name of an option.
        seed: The seed, for methods that draw random numbers.
        **keywords: Flags that describe the data, such as `mask`, and options.

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> masks = [np.array([[0, 1, 1, 0]]), np.array([[0, 1, 1, 1]]), np.array([[0, 0, 1, 0]])]
        >>> truth = np.array([[0, 1, 1, 0]])
        >>> comparison = fusion.compare(masks, truth, methods=["vote", "staple"])
        >>> comparison.methods["vote"].scores["dice"].value
        1.0
    """

def agree(
    inputs: Any,
    *,
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    executor: Any = None,
    landmarks: bool | None = None,
    space: Literal["RAS", "LPS"] | None = None,
    ignore: list[str] | None = None,
    repeats: Literal["all", "first", "last"] | None = None,
    workflow: str | None = None,
    task: str | None = None,
    tool: str | None = None,
    columns: dict[str, str] | None = None,
    images: object | None = None,
    unlabelled: str | None = None,
    segment_length: float | None = None,
    answers: Literal["classes", "ordinal", "numbers", "sets"] | None = None,
    wide: bool | None = None,
    tallies: bool | None = None,
    grades: object | None = None,
    mask: object | None = None,
    resample: bool | None = None,
    reference: object | None = None,
    segment: str | None = None,
    label_names: object | None = None,
    rename: dict[str, str] | None = None,
    soft: bool | None = None,
    rater_entity: Literal["desc", "seg"] | None = None,
    threshold: float | None = None,
    binarize: bool | None = None,
    remap: dict[str, int] | None = None,
    target: object | None = None,
    scans: object | None = None,
    register: bool | None = None,
    select: int | None = None,
    registration: str | None = None,
    stack: bool | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    limit: dict[str, int] | None = None,
    **keywords: Any,
) -> Agreement:
    """Measure how well the raters agree with each other, with 95% intervals.

    Args:
        inputs: The raters' answers, as for `fuse`.
        options: Options, such as `radius` for clicks. Each goes to every statistic that has it.
        flags: The flags. Use this if a plugin's flag has the name of an option.
        seed: The seed of the bootstrap.
        output: Where to save the table. The path is checked before the work starts.
        report: Where to write an HTML report.
        jobs, scheduler, executor: The workers that share a study's cases, as for `fuse`.
        **keywords: Flags that describe the data, such as `answers`, and options.

    Raises:
        FusionError: The input, an option or an output path is unusable.

    Example:
        >>> import pandas as pd
        >>> import fusion
        >>> grades = pd.DataFrame(
        ...     {"case": list("abcdef"), "ann": [1, 2, 3, 3, 2, 1], "bo": [1, 2, 3, 2, 2, 1]}
        ... )
        >>> agreement = fusion.agree(grades, wide=True, answers="ordinal")
        >>> round(agreement["percent-agreement"].value, 2)
        0.83
    """
