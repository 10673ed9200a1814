"""`compare`: run every method that fits an input, and say how each did."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

from fusion.core import notices, registry
from fusion.core.errors import FusionError, OptionError
from fusion.core.flags import Flags, as_typed, split_flags
from fusion.core.fuser import Fuser
from fusion.core.interfaces import Observation, Score
from fusion.core.options import merged_options, option_names
from fusion.core.running import Context, check_seed
from fusion.core.suitability import fitting_fusers
from fusion.core.text import choices
from fusion.files.reading import Reading
from fusion.keywords import showing_flags
from fusion.kinds.fusing import finish, fuse_observation, note_option_files
from fusion.kinds.inputs import Purpose
from fusion.kinds.kind import BuiltInKind, kind_of, kind_of_cases_in
from fusion.kinds.rater_names import name_sources
from fusion.kinds.recognising import read_inputs
from fusion.kinds.result import Result, as_frame
from fusion.kinds.run import Run
from fusion.kinds.studies.result import BaseStudyResult
from fusion.kinds.studies.whole_cases import Study
from fusion.report.presenter import presenter_of
from fusion.scoring import score_all

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Trial:
    """One method's run.

    Attributes:
        result: What it gave.
        seconds: How long it took to fuse, without reading.
        scores: Its scores by evaluator, if there is a truth.
        left_out: If there is none, how well the other raters' result matches each rater.
    """

    result: Result = field(repr=False)
    seconds: float
    scores: dict[str, Score]
    left_out: float | None


@dataclass(frozen=True)
class Comparison:
    """How several methods did on one input. Agreement is measured only if there is no truth.

    Attributes:
        methods: Each method's result, time and scores, by its name.
        skipped: Why each method that fits the input's kind could not run on it.
        method_agreement: For each pair of methods, one's score with the other as the truth.
        rater_agreement: Each pair of raters' mean Dice, for label images.
        alpha: Krippendorff's alpha of the raters' answers.
        alpha_level: Its level of measurement: nominal, ordinal or interval.
    """

    methods: dict[str, Trial]
    skipped: dict[str, str]
    method_agreement: dict[tuple[str, str], float | None] = field(default_factory=dict)
    rater_agreement: dict[tuple[str, str], float | None] = field(default_factory=dict)
    alpha: float | None = None
    alpha_level: str | None = None

    def to_frame(self) -> "pd.DataFrame":
        """Return a data frame with a row for each method."""
        rows = method_rows(self)
        return as_frame({name: [row.get(name) for row in rows] for name in rows[0]})


def method_rows(comparison: Comparison) -> list[dict[str, Any]]:
    """Return each method's name, scores and time."""
    has_left_out = any(trial.left_out is not None for trial in comparison.methods.values())
    rows = []
    for name, trial in comparison.methods.items():
        row: dict[str, Any] = {"method": name}
        row |= {evaluator: score.value for evaluator, score in trial.scores.items()}
        if has_left_out:
            row["left_out"] = trial.left_out
        row["seconds"] = trial.seconds
        rows.append(row)
    return rows


@showing_flags("compare")
def compare(
    inputs: Any,
    truth: Any = None,
    methods: Sequence[str | Fuser] = (),
    *,
    evaluators: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
    seed: int = 0,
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
    check_seed(seed)
    method_list = [methods] if isinstance(methods, str | Fuser) else methods
    chosen = [registry.get_fuser(method) for method in method_list]
    given_flags, given_options = _flags_and_options(chosen, options, flags, keywords)
    reading = Reading(given_flags)
    sources = name_sources(inputs)
    observation = read_inputs(sources, reading, Purpose(chosen, seed=seed))
    contest = _Contest(observation, sources, reading, truth, evaluators, given_options, seed)

    fusers = chosen or contest.fitting_fusers()
    contest.check(fusers)
    trials = {}
    skipped = {}
    for done, fuser in enumerate(fusers):
        notices.progress("Comparing", done, len(fusers))
        with notices.reporting_progress(None):
            try:
                result, seconds = contest.timed_result(fuser)
            except FusionError as error:
                if chosen:  # A method that the user asked for is not skipped.
                    raise
                skipped[fuser.name] = str(error).removeprefix(f"{fuser.name}: ")
                continue
            trials[fuser.name] = contest.judged(fuser, result, seconds)
    if not trials:
        raise OptionError(f"No method could run. {next(iter(skipped.values()))}")
    if truth is not None:
        return Comparison(trials, skipped)
    return Comparison(
        trials,
        skipped,
        contest.method_agreement(trials),
        contest.rater_agreement(),
        *contest.alpha_and_level(),
    )


def _evaluator_options() -> set[str]:
    return {name for evaluator in registry.evaluators() for name in option_names(evaluator)}


def _options_of(fusers: Sequence[Fuser]) -> set[str]:
    """Return the name of every option of these methods, and of any evaluator."""
    return _evaluator_options() | {name for fuser in fusers for name in option_names(fuser)}


def _flags_and_options(
    chosen: Sequence[Fuser],
    options: Mapping[str, Any] | None,
    flags: Mapping[str, Any] | None,
    keywords: Mapping[str, Any],
) -> tuple[Flags, dict[str, Any]]:
    """Sort a call's arguments into the flags and the options, and refuse flags of `fuse` alone."""
    given_flags, other_keywords = split_flags(
        keywords, flags, _options_of(chosen or registry.fusers())
    )
    refused = given_flags.given().keys() - registry.flags_of(registry.kinds(), "compare")
    if refused:
        raise OptionError(f"{as_typed(min(refused))} does not apply to compare.")
    given_options = merged_options(options, other_keywords)
    return given_flags, {name.replace("-", "_"): value for name, value in given_options.items()}


@dataclass
class _Contest:
    """One input, and the terms on which the methods are judged."""

    observation: Observation
    sources: list[tuple[str, Any]]
    reading: Reading
    truth: Any
    evaluators: Sequence[str]
    options: dict[str, Any]
    seed: int

    def __post_init__(self) -> None:
        self.kind = kind_of(self.observation)
        # A study is scored as its cases are.
        self.scoring_kind = kind_of_cases_in(self.observation)
        # Methods that cannot use scans or probabilities compete on the labels alone.
        self.labels_alone = self.observation
        if isinstance(self.kind, BuiltInKind):
            self.labels_alone = self.kind.without_extra_evidence(self.observation)
        # Most warnings from scoring would come again for each method, so they share this list.
        self._scoring_warnings: list[str] = []

    @property
    def is_scored(self) -> bool:
        return self.truth is not None or not self.scoring_kind.needs_truth

    def fitting_fusers(self) -> list[Fuser]:
        """Return the methods that take the input, with or without its extra evidence, by name."""
        fitting = [*fitting_fusers(self.labels_alone), *fitting_fusers(self.observation)]
        by_name = {fuser.name: fuser for fuser in fitting}
        return [by_name[name] for name in sorted(by_name)]

    def check(self, fusers: Sequence[Fuser]) -> None:
        """Raise if these methods could not be judged, before any is run."""
        if not fusers:
            raise OptionError(f"No installed method takes {self.observation.kind}.")
        declared = _options_of(fusers)
        unknown = self.options.keys() - declared
        if unknown:
            name = min(unknown)
            raise OptionError(
                f"No method or evaluator has the option '{name}'. {choices(name, declared)}"
            )
        if self.evaluators and not self.is_scored:
            raise OptionError("-e needs --truth.")
        self.scoring_kind.check_comparison(self.reading, self.options, self.truth)

    def timed_result(self, fuser: Fuser) -> tuple[Result, float]:
        """Run one method, and return its result and how many seconds it took."""
        run = self._run_of(fuser)
        warnings: list[str] = []
        with notices.recording(warnings), notices.about(fuser.name):
            note_option_files(run)
            start = time.perf_counter()
            result = fuse_observation(self._observation_for(fuser), run)
            # The review paints images, which is part of a method's cost. Its warnings would be
            # much the same for every method.
            with notices.muted():
                presenter_of(result).review()
            seconds = time.perf_counter() - start
            self._warn_of_failed_cases(result)
            finish(result, run, self.sources, warnings)
        return result, seconds

    def judged(self, fuser: Fuser, result: Result, seconds: float) -> Trial:
        """Score a method's result, or without a truth, leave each rater out in turn."""
        if not self.is_scored:
            return Trial(result, seconds, {}, self._left_out(fuser))
        options = {k: v for k, v in self.options.items() if k in _evaluator_options()}
        scoring_flags = registry.flags_of([self.scoring_kind], "score")
        flags = {
            name: value
            for name, value in self.reading.flags.given().items()
            if name in scoring_flags and scoring_flags[name].describes_truth
        }
        with notices.recording(self._scoring_warnings):
            scores = score_all(result, self.truth, self.evaluators, options=options, flags=flags)
        return Trial(result, seconds, scores, None)

    def method_agreement(self, trials: dict[str, Trial]) -> dict[tuple[str, str], float | None]:
        """Measure how alike each two methods' results are."""
        labels_kind = kind_of(self.labels_alone)
        # A plugin's method may give a result of its own, which the kind cannot compare.
        comparable = tuple(getattr(kind, "result", Result) for kind in (labels_kind, self.kind))
        agreement: dict[tuple[str, str], float | None] = {}
        with notices.muted(), notices.reporting_progress(None):
            for one, other in combinations(trials, 2):
                results = trials[one].result, trials[other].result
                if all(isinstance(result, comparable) for result in results):
                    agreement[one, other] = labels_kind.agreement(*results, self.options)
                else:
                    agreement[one, other] = None
        return agreement

    def rater_agreement(self) -> dict[tuple[str, str], float | None]:
        return kind_of(self.labels_alone).rater_agreement(self.labels_alone)

    def alpha_and_level(self) -> tuple[float | None, str | None]:
        """Return Krippendorff's alpha and its level, if the whole input has one."""
        from fusion.agreement.alpha import alpha_and_level  # imports scipy

        if isinstance(self.labels_alone, Study):  # It reduces to its first case alone.
            return None, None
        return alpha_and_level(self.labels_alone)

    def _warn_of_failed_cases(self, result: Result) -> None:
        """Warn of the cases that failed in one method's run, as its figures then leave them out."""
        if not isinstance(result, BaseStudyResult):
            return
        for case, reason in result.failed.items():
            if case in result.internal.plan.cases:  # Any other was warned of as the study was read.
                notices.warn(f"Image {case} failed, and is left out of its figures: {reason}")

    def _run_of(self, fuser: Fuser) -> Run:
        options = {name: self.options[name] for name in option_names(fuser) if name in self.options}
        # Methods are compared by their labels, which calibration would not change.
        return Run(fuser, options, Context(self.seed), self.reading, tests_known_items=False)

    def _observation_for(self, fuser: Fuser) -> Observation:
        extra_evidence = self.observation.features() - self.labels_alone.features()
        return self.observation if extra_evidence <= fuser.supports else self.labels_alone

    def _left_out(self, fuser: Fuser) -> float | None:
        observation = self._observation_for(fuser)
        fuse = partial(fuse_observation, run=self._run_of(fuser))
        with notices.muted():
            try:
                return kind_of(observation).left_out(observation, fuse, self.options)
            except FusionError:  # The method cannot do with fewer raters.
                return None
