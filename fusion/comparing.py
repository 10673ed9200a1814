"""`compare`: run every method that fits an input, and say how each did."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

from fusion.api import fuse_observation, note_option_files
from fusion.core import notices, registry
from fusion.core.errors import FusionError, OptionError
from fusion.core.flags import names_of, split_flags
from fusion.core.interfaces import Fuser, Observation, Score
from fusion.core.kind import Kind
from fusion.core.options import option_names
from fusion.core.ratings import ratings_of
from fusion.core.running import Context, Run, check_seed, fitting_fusers, merged_options
from fusion.core.text import choices
from fusion.files.reading import Reading
from fusion.keywords import with_flags
from fusion.kinds.inputs import name_sources, read_inputs
from fusion.kinds.result import Result, as_frame, finish
from fusion.scoring import score_all

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Trial:
    """One method's run.

    Attributes:
        seconds: For fusing, without reading.
        scores: By evaluator, if there is a truth.
        left_out: Without a truth, how well the other raters' result matches each rater.
    """

    result: Result = field(repr=False)
    seconds: float
    scores: dict[str, Score]
    left_out: float | None


@dataclass(frozen=True)
class Comparison:
    """The last three are measured only where there is no truth.

    Attributes:
        skipped: Why each method that fits the input's kind could not run on it.
        method_agreement: For each pair of methods, one's score with the other as the truth.
        rater_agreement: Each pair of raters' mean Dice, for label images.
        alpha: Krippendorff's alpha of the raters' labels.
    """

    methods: dict[str, Trial]
    skipped: dict[str, str]
    method_agreement: dict[tuple[str, str], float | None] = field(default_factory=dict)
    rater_agreement: dict[tuple[str, str], float | None] = field(default_factory=dict)
    alpha: float | None = None

    def _rows(self) -> list[dict[str, Any]]:
        has_left_out = any(trial.left_out is not None for trial in self.methods.values())
        return [
            {
                "method": name,
                **{evaluator: score.value for evaluator, score in trial.scores.items()},
                **({"left_out": trial.left_out} if has_left_out else {}),
                "seconds": trial.seconds,
            }
            for name, trial in self.methods.items()
        ]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each method."""
        rows = self._rows()
        return as_frame({name: [row.get(name) for row in rows] for name in rows[0]})


@with_flags("compare")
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
    """Fuse with several methods, by default with all that fit, and score each.

    `inputs` and flags are as for `fuse`. An option goes to each method and evaluator that has it.
    """
    check_seed(seed)
    named = [*map(registry.get_fuser, [methods] if isinstance(methods, str | Fuser) else methods)]
    for_scoring = {name for e in registry.evaluators() for name in option_names(e)}
    of_any = for_scoring.union(*map(option_names, named or registry.fusers()))
    described, rest = split_flags(keywords, flags, of_any)
    settings = {k.replace("-", "_"): v for k, v in merged_options(options, rest).items()}
    reading, sources = Reading(described), name_sources(inputs)
    for name in sorted(described.given().keys() - registry.flags_of(registry.kinds(), "compare")):
        raise OptionError(f"--{name.replace('_', '-')} does not apply to compare.")
    observation = read_inputs(sources, reading, named)
    kind = registry.kind_of(observation)
    # Methods that cannot use scans or probabilities compete on the labels alone.
    plainer = kind._plainer(observation)
    evidence = observation.features() - plainer.features()
    fitting = {f.name: f for form in (plainer, observation) for f in fitting_fusers(form)}
    fusers = named or [fitting[name] for name in sorted(fitting)]
    if not fusers:
        raise OptionError(f"No installed method takes {observation.kind}.")
    declared = for_scoring.union(*map(option_names, fusers))
    for name in sorted(set(settings) - declared):
        raise OptionError(
            f"No method or evaluator has the option '{name}'. {choices(name, declared)}"
        )
    is_scored = truth is not None or not kind.needs_truth
    if evaluators and not is_scored:
        raise OptionError("-e needs --truth.")
    kind.check_comparison(reading, settings, truth)
    scoring = {name: value for name, value in settings.items() if name in for_scoring}
    of_truth = names_of(f for f in registry.flags_of([kind], "score").values() if f.describes_truth)
    for_truth = {name: value for name, value in described.given().items() if name in of_truth}

    trials, skipped = {}, {}
    of_scoring: list[str] = []  # warnings, most of which would come again for each method
    for done, fuser in enumerate(fusers):
        notices.progress("Comparing", done, len(fusers))
        own = {name: settings[name] for name in option_names(fuser) if name in settings}
        run = Run(fuser, own, Context(seed), reading)
        given = observation if evidence <= fuser.supports else plainer
        with notices.reporting_progress(None):
            try:
                result, seconds = _timed(given, run, sources)
            except FusionError as error:
                if named:
                    raise
                skipped[fuser.name] = str(error).removeprefix(f"{fuser.name}: ")
                continue
            if is_scored:
                with notices.recording(of_scoring):
                    scores = score_all(result, truth, evaluators, options=scoring, flags=for_truth)
                trials[fuser.name] = Trial(result, seconds, scores, None)
            else:
                trials[fuser.name] = Trial(result, seconds, {}, _left_out(given, run, settings))
    if not trials:
        raise OptionError(f"No method could run. {next(iter(skipped.values()))}")
    if truth is not None:
        return Comparison(trials, skipped)
    kinds = registry.kind_of(plainer), kind
    with notices.muted(), notices.reporting_progress(None):
        agreement = {
            (one, other): _agreement(kinds, trials[one].result, trials[other].result, settings)
            for one, other in combinations(trials, 2)
        }
    from fusion.em.agreement import krippendorff_alpha  # imports scipy

    ratings = ratings_of(plainer)
    alpha = None if ratings is None else krippendorff_alpha(ratings)
    return Comparison(trials, skipped, agreement, kinds[0].rater_agreement(plainer), alpha)


def _timed(observation: Observation, run: Run, sources: list[Any]) -> tuple[Result, float]:
    warnings: list[str] = []
    with notices.recording(warnings), notices.about(run.fuser.name):
        note_option_files(run)
        start = time.perf_counter()
        result = fuse_observation(observation, run)
        # This paints images, which is part of a method's cost. Its warnings would be much the
        # same for every method.
        with notices.muted():
            result._review()
        seconds = time.perf_counter() - start
        finish(result, warnings, run.fuser, run.context.seed, sources, run.reading)
    return result, seconds


def _left_out(observation: Observation, run: Run, options: Mapping[str, Any]) -> float | None:
    with notices.muted():
        try:
            fuse = partial(fuse_observation, run=run)
            return registry.kind_of(observation).left_out(observation, fuse, options)
        except FusionError:  # the method cannot do with fewer raters
            return None


def _agreement(
    kinds: tuple[Kind, Kind], one: Result, other: Result, options: Mapping[str, Any]
) -> float | None:
    """A plugin's method may give a result of its own, which the kind cannot compare."""
    known = tuple(getattr(kind, "result", Result) for kind in kinds)
    is_alike = isinstance(one, known) and isinstance(other, known)
    return kinds[0].agreement(one, other, options) if is_alike else None
