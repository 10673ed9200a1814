"""A kind of input, declared: all that the core needs to fuse, score, compare and report it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from fusion.core.errors import OptionError, PluginError
from fusion.core.estimate import LabelEstimate
from fusion.core.interfaces import Observation, Score

if TYPE_CHECKING:
    from fusion.core.running import Run
    from fusion.files.reading import Reading
    from fusion.kinds.inputs import Inputs
    from fusion.kinds.result import Result
    from fusion.report.page import Section


@dataclass(frozen=True)
class Flag:
    """Something that the user says about the data: a command-line flag and a Python keyword.

    Attributes:
        name: As in Python. The command line has hyphens for its underscores.
        type: `bool` for a switch; `int`, `float`, `str`, a `Literal`, `list[str]` or a `dict`;
            `Path` for a file that is an input; `object` for a path or the same data in memory.
        metavar: What stands for the value in the help.
        panel: The heading that the help lists it under.
        aliases: Other spellings.
        above, at_least: Bounds on a number.
        repeatable: For an `object`. The command line takes it several times, and gives a list.
        fuse_only: It concerns one run of `fuse`, so `compare` does not have it.
        describes_truth: Whether `compare` hands it on to scoring, if the kind scores with it.
    """

    name: str
    type: Any
    help: str
    metavar: str | None = None
    _: KW_ONLY
    panel: str = "Input"
    aliases: tuple[str, ...] = ()
    above: float | None = None
    at_least: float | None = None
    repeatable: bool = False
    fuse_only: bool = False
    describes_truth: bool = True


class Kind:
    """A kind of input, from its files to its part of the report.

    A new kind sets `name`, `observation` and `result`, and implements `read`. Every other method
    has a default. A kind keeps no state, and imports heavy libraries inside its methods.
    """

    #: A plural noun, for messages.
    name: ClassVar[str] = "a plugin's own kind of input"
    #: The classes of what it reads, and of what fusing that gives.
    observation: ClassVar[type[Observation]] = Observation
    result: ClassVar[type[Result]]
    #: The types that its observation's `reduced()` leads to.
    reduces_to: ClassVar[tuple[type[Observation], ...]] = ()
    #: How the names of its files end, in lower case and from the dot.
    endings: ClassVar[tuple[str, ...]] = ()
    #: The flags that it honours in `fuse` and `compare`, and in `score`. Others are refused.
    flags: ClassVar[tuple[Flag, ...]] = ()
    score_flags: ClassVar[tuple[Flag, ...]] = ()
    #: The help for each of the result's `extra_outputs`, which become flags of `fuse`.
    output_help: ClassVar[Mapping[str, str]] = {}
    #: For a kind of table, the columns that it needs, as in "rater,start,end for intervals". The
    #: message about an unknown table lists these, and a kind that has them also takes --columns.
    table_help: ClassVar[str] = ""
    #: Kinds are asked to recognise inputs from the lowest number up. Built-in ones have 10 or more.
    precedence: ClassVar[int] = 0
    #: Whether `report` can draw on a --background, and whether the output may be a folder.
    takes_background: ClassVar[bool] = False
    writes_folder: ClassVar[bool] = False
    #: Whether it reads the further images that a method's `InputImage` options name.
    takes_images: ClassVar[bool] = False
    #: Whether a result can be scored only against a truth.
    needs_truth: ClassVar[bool] = True

    def recognises(self, inputs: Inputs) -> bool:
        """Whether these are raters' answers of this kind. By default, by the files' endings."""
        return inputs.end_in(self.endings)

    def read(self, inputs: Inputs) -> Observation:
        """The observation. Raise `InputError` for a fault in the files."""
        raise NotImplementedError

    def check_outputs(
        self, observation: Any, path: Path, extras: dict[str, Path], inputs: list[Path]
    ) -> None:
        """Raise what saving would, before the work is done."""
        if hasattr(self, "result"):
            self.result._check_outputs(path, extras, inputs)

    def fuse(self, observation: Any, run: Run) -> Result:
        """Run the method. Override this to make a result of a categorical method's estimate."""
        outcome = run(observation)
        if isinstance(outcome, LabelEstimate):
            raise PluginError(f"{outcome.method} must return a Result for {observation.kind}.")
        return outcome

    def recognises_result(self, saved: Inputs) -> bool:
        """Whether this one file or table is a result of this kind. By default, by its ending."""
        return saved.end_in(self.endings)

    def pair(self, result: Any, truth: Any, reading: Reading) -> Any:
        """Line a result up with a truth, as the evaluators accept them.

        Each is as the user gave it. From the command line, both are paths, as text.
        """
        if not hasattr(result, "paired"):
            raise OptionError(f"Saved {self.name} cannot be scored: their plugin does not say how.")
        return result.paired(truth)

    def usual_evaluators(self, pair: Any) -> tuple[str, ...]:
        """Those that run unless the user chooses. If there are none, all that accept the pair."""
        return ()

    def score(
        self,
        result: Any,
        truth: Any,
        reading: Reading,
        evaluate: Callable[[Any], dict[str, Score]],
    ) -> dict[str, Score]:
        """Evaluate the pair. Override this where a result has many."""
        return evaluate(self.pair(result, truth, reading))

    def check_comparison(self, reading: Reading, options: Mapping[str, Any], truth: Any) -> None:
        """Raise if `compare` could not judge the methods, before it runs them."""

    def _plainer(self, observation: Any) -> Observation:
        """For `compare`: the observation without any evidence that only some methods can use."""
        return observation

    def left_out(
        self, observation: Any, fuse: Callable[[Observation], Any], options: Mapping[str, Any]
    ) -> float | None:
        """For `compare` without a truth: how well the other raters' result matches each rater."""
        return None

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float | None:
        """For `compare` without a truth: how alike two methods' results are, from 0 to 1."""
        return None

    def rater_agreement(self, observation: Any) -> dict[tuple[str, str], float | None]:
        """For `compare` without a truth: each two raters' Dice, which is their F1."""
        return {}

    def image_names(self, observation: Any) -> Sequence[str]:
        """The images that a --background may be given for, so that it is checked early."""
        return ()

    def report(self, result: Any, background: Any) -> list[Section]:
        """The first sections of the report. Without any, it shows the result's `summary()`."""
        return []

    def sample(self) -> Observation | None:
        """A small, clear-cut input, on which `fusion.testing` tries any method for this kind."""
        return None

    def sample_pairs(self) -> Iterable[Any]:
        """Small pairs, on which `fusion.testing` tries any evaluator that accepts them."""
        return ()

    def faults(self, observation: Any, fuse: Callable[[Observation], Any]) -> Iterator[str]:
        """For `fusion.testing`: what a method gets wrong that every one for this kind must not."""
        return iter(())
