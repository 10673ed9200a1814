"""`compare`: run every method that fits an input, and say how each did."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

from fusion import notices, registry
from fusion.comparing.agreement import between_results, krippendorff_alpha, pairwise_dice
from fusion.comparing.left_out import left_out_score
from fusion.errors import FusionError, OptionError
from fusion.interfaces import Observation, Score
from fusion.io.inputs import name_sources, read_inputs
from fusion.io.label_images import IMAGE_FLAGS
from fusion.io.reading import Reading, split_flags
from fusion.observations.points import Clicks, Points
from fusion.options import build_options, describe_options
from fusion.presenting import check_seed, finish, fuse_observation
from fusion.results.base import Result, as_frame
from fusion.results.images import ImageResult
from fusion.results.study import StudyResult
from fusion.running import Context, fitting_fusers, merged_options, ratings_of
from fusion.scoring import score_all
from fusion.text import choices

# The flags that describe a truth as much as they do the raters' files.
_FOR_TRUTH = (*IMAGE_FLAGS, "segment_length", "encoding", "decimal", "limit")


@dataclass(frozen=True)
class Trial:
    """One method's run.

    Attributes:
        seconds: For fusing, without reading.
        scores: By evaluator, if there is a truth.
        left_out: Without a truth, how well the other raters' result matches each rater.
    """

    result: Any = field(repr=False)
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

    def to_frame(self) -> Any:
        """A row for each method."""
        rows = self._rows()
        return as_frame({name: [row.get(name) for row in rows] for name in rows[0]})


def compare(
    inputs: Any,
    truth: Any = None,
    methods: Sequence[str] = (),
    *,
    evaluators: Sequence[str] = (),
    options: Mapping[str, Any] | None = None,
    seed: int = 0,
    **keywords: Any,
) -> Comparison:
    """Fuse with several methods, by default with all that fit, and score each.

    `inputs` and flags are as for `fuse`. An option goes to each method and evaluator that has it.
    """
    flags, rest = split_flags(keywords)
    settings = {k.replace("-", "_"): v for k, v in merged_options(options, rest).items()}
    check_seed(seed)
    named = [registry.get_fuser(m) for m in ([methods] if isinstance(methods, str) else methods)]
    wants_points = all(Points in fuser.accepts for fuser in named)
    reading, sources = Reading(flags, wants_points=wants_points), name_sources(inputs)
    observation = read_inputs(sources, reading)
    fusers = named or fitting_fusers(observation)
    if not fusers:
        raise OptionError(f"No installed method takes {observation.kind}.")
    for_scoring = {name for e in registry.evaluators() for name in _option_names(e)}
    declared = for_scoring.union(*map(_option_names, fusers))
    for name in sorted(set(settings) - declared):
        raise OptionError(
            f"No method or evaluator has the option '{name}'. {choices(name, declared)}"
        )
    if evaluators and truth is None and not isinstance(observation, Points):
        raise OptionError("-e needs --truth.")
    changes = {
        str(old): str(new) for old, new in (flags.remap or {}).items() if str(old) != str(new)
    }
    if truth is not None and changes.keys() & changes.values():
        raise OptionError(
            "With --truth, --remap cannot swap or chain labels. Renumber the files first."
        )
    scoring = {name: value for name, value in settings.items() if name in for_scoring}
    described = {name: value for name, value in flags.given().items() if name in _FOR_TRUTH}
    radius = build_options(
        registry.get_evaluator("f-score").Options, {"radius": settings.get("radius")}, "compare"
    ).radius
    if radius is None and truth is None and isinstance(observation, Clicks):
        raise OptionError("To compare detections, add -p radius=DISTANCE: how near is the same.")

    trials, skipped = {}, {}
    for done, fuser in enumerate(fusers):
        notices.progress("Comparing", done, len(fusers))
        own = {name: settings[name] for name in _option_names(fuser) if name in settings}
        warnings: list[str] = []

        def run(given: Observation, name: str = fuser.name, own: Any = own) -> Result:
            return fuse_observation(given, name, own, Context(seed), reading)

        with notices.reporting_progress(None), notices.recording(warnings):
            try:
                with notices.about(fuser.name):
                    result, seconds = _timed(run, observation)
                    finish(result, warnings, fuser.name, seed, sources, reading)
            except FusionError as error:
                if named:
                    raise
                skipped[fuser.name] = str(error).removeprefix(f"{fuser.name}: ")
                continue
        with notices.reporting_progress(None):
            scores, left_out = {}, None
            if truth is not None or isinstance(observation, Points):
                scores = score_all(result, truth, evaluators, options=scoring, **described)
            else:
                left_out = left_out_score(observation, run, radius)
        trials[fuser.name] = Trial(result, seconds, scores, left_out)
    if not trials:
        raise OptionError(f"No method could run. {next(iter(skipped.values()))}")
    if truth is not None:
        return Comparison(trials, skipped)
    ratings = ratings_of(observation)
    return Comparison(
        trials,
        skipped,
        {
            (a, b): between_results(trials[a].result, trials[b].result, radius)
            for a, b in combinations(trials, 2)
        },
        pairwise_dice(ratings) if ratings and ratings.from_images else {},
        krippendorff_alpha(ratings) if ratings else None,
    )


def _option_names(part: Any) -> list[str]:
    return [option.name for option in describe_options(part.Options)]


def _timed(run: Any, observation: Observation) -> tuple[Result, float]:
    start = time.perf_counter()
    result = run(observation)
    # Images are painted on demand, and that is part of a method's cost.
    if isinstance(result, ImageResult):
        _ = result.labels
    for image in result.images if isinstance(result, StudyResult) else ():
        _ = result[image].labels  # type: ignore[index]
    return result, time.perf_counter() - start
