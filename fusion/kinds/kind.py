"""The base class of every kind of input, and finding the kind of an observation or a result."""

import pkgutil
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from fusion.core import registry
from fusion.core.declarations import DeferredKind, KindDeclaration
from fusion.core.errors import OptionError, PluginError
from fusion.core.estimate import LabelEstimate
from fusion.core.flags import Flags
from fusion.core.interfaces import Observation, Score
from fusion.core.ratings import ratings_of
from fusion.files.reading import Reading
from fusion.kinds.inputs import Inputs
from fusion.kinds.output_checks import check_output_files
from fusion.kinds.run import Run
from fusion.report.page import Section


class Kind(KindDeclaration):
    """A kind of input, from its files to its part of the report.

    A new kind sets `name`, `observation` and `result`, and implements `read`. Every other method
    has a default. A kind keeps no state, and imports heavy libraries inside its methods.

    A kind reads and fuses one case. Fusion gives it studies of many cases, from folders or from a
    table, with workers and resuming.
    """

    # Fusing

    def recognises(self, inputs: Inputs) -> bool:
        """Tell whether the inputs are raters' answers of this kind. By default, by their endings.

        Args:
            inputs: What the user gave, which may be of any kind.
        """
        return inputs.end_in(self.endings)

    def read(self, inputs: Inputs) -> Observation:
        """Read the raters' answers. Raise `InputError` for a fault in the files.

        Args:
            inputs: Inputs that `recognises` has accepted.
        """
        raise NotImplementedError

    def check_outputs(
        self, observation: Any, path: Path, extras: dict[str, Path], inputs: list[Path]
    ) -> None:
        """Raise what saving would raise, before the work is done.

        Args:
            observation: What `read` returned.
            path: Where the result will go.
            extras: Where each extra output will go, by name.
            inputs: The files that no output may replace.
        """
        if hasattr(self, "result"):
            check_output_files(self.result, path, extras, inputs)

    def fuse(self, observation: Any, run: Run) -> Any:
        """Run the method, and return a `Result`.

        Override this to make a result of a categorical method's `LabelEstimate`.

        Args:
            observation: What `read` returned.
            run: The user's method. `run(observation)` runs it.
        """
        outcome = run(observation)
        if isinstance(outcome, LabelEstimate):
            raise PluginError(f"{outcome.method} must return a Result for {observation.kind}.")
        return outcome

    # Scoring

    def recognises_result(self, saved: Inputs) -> bool:
        """Tell whether a saved result is of this kind. By default, by its ending.

        Args:
            saved: One file or table.
        """
        return saved.end_in(self.endings)

    def pair(self, result: Any, truth: Any, reading: Reading) -> Any:
        """Line a result up with a truth, in the form that the evaluators accept.

        Args:
            result: A `Result`, or a saved one as the user gave it. The command gives a path.
            truth: The truth, as the user gave it.
            reading: The flags. Open each path through `reading.file`.
        """
        if not hasattr(result, "paired"):
            raise OptionError(f"Saved {self.name} cannot be scored: their plugin does not say how.")
        return result.paired(truth)

    def usual_evaluators(self, pair: Any) -> tuple[str, ...]:
        """Name the evaluators that run unless the user chooses. With none, all that fit are run.

        Args:
            pair: What `pair` returned.
        """
        return ()

    def score(
        self,
        result: Any,
        truth: Any,
        reading: Reading,
        evaluate: Callable[[Any], dict[str, Score]],
    ) -> dict[str, Score]:
        """Score a result, by evaluator. Override this if a result makes several pairs.

        Args:
            result, truth, reading: As for `pair`.
            evaluate: Runs the user's evaluators on one pair.
        """
        return evaluate(self.pair(result, truth, reading))

    # Comparing methods

    def check_comparison(self, reading: Reading, options: Mapping[str, Any], truth: Any) -> None:
        """Raise if `compare` could not judge the methods. It is asked before they run.

        Args:
            reading: The flags.
            options: The options of every method and evaluator.
            truth: The truth, or None.
        """

    def left_out(
        self, observation: Any, fuse: Callable[[Observation], Any], options: Mapping[str, Any]
    ) -> float | None:
        """Measure how well the other raters' result matches each rater, from 0 to 1.

        `compare` shows this if there is no truth.

        Args:
            observation: All the raters' answers.
            fuse: Runs the method on an observation, such as one without a rater.
            options: The options of every method and evaluator.
        """
        return None

    def agreement(self, one: Any, other: Any, options: Mapping[str, Any]) -> float | None:
        """Measure how alike two methods' results are, from 0 to 1, for `compare` without a truth.

        Args:
            one, other: The results.
            options: The options of every method and evaluator.
        """
        return None

    def rater_agreement(self, observation: Any) -> dict[tuple[str, str], float | None]:
        """Measure the Dice, or F1, of each pair of raters, for `compare` without a truth.

        Args:
            observation: All the raters' answers.
        """
        return {}

    # Reporting

    def image_names(self, observation: Any) -> Sequence[str]:
        """Name the images that a --background may be given for, so that it is checked early.

        Args:
            observation: What `read` returned.
        """
        return ()

    def report(self, result: Any, background: Any) -> list[Section]:
        """Return the first sections of the report. With none, it shows the result's `summary()`.

        Args:
            result: What `fuse` returned.
            background: The user's --background, or None.
        """
        return []

    # Conformance checks, in `fusion.testing`

    def sample(self) -> Observation | None:
        """Return a small, clear-cut input, on which any method for this kind is tried."""
        return None

    def sample_pairs(self) -> Iterable[Any]:
        """Return small pairs, on which any evaluator that accepts them is tried."""
        return ()

    def faults(self, observation: Any, fuse: Callable[[Observation], Any]) -> Iterator[str]:
        """Yield a remedy for each rule of this kind that a method breaks.

        Args:
            observation: An input of this kind.
            fuse: Runs the method on an observation.
        """
        return iter(())


class BuiltInKind(Kind):
    """A kind of Fusion's own. It has further steps, which are not part of the public interface."""

    #: Whether `read` refuses the flags that cannot be honoured, so that no one else need.
    checks_its_own_flags: ClassVar[bool] = False

    def case_kind(self, observation: Any) -> Kind:
        """Return the kind of a study's cases. Any other kind returns itself."""
        return self

    def without_extra_evidence(self, observation: Any) -> Observation:
        """Drop the evidence that only some methods can use, so that `compare` can run the rest."""
        return observation

    def suits_study(
        self, files: Sequence[Path], flags: Collection[str], extra_outputs: Collection[str]
    ) -> bool:
        """Tell whether one case of this kind is reason enough to read all a study's cases so.

        Args:
            files: Each case's first rater's file.
            flags: The names of the flags that the user gave.
            extra_outputs: The names of the extra outputs that the user asked for.
        """
        return True

    def flags_of_case(self, flags: Flags, stem: str) -> dict[str, Any]:
        """Return the flags that each case of a study needs its own value of, such as a folder.

        Args:
            flags: The study's flags.
            stem: The name of the case's result, without its ending.
        """
        return {}

    def companion_files(self, source: Path) -> list[Path]:
        """Return the files beside a rater's file that change how it is read if they are there."""
        return []

    def case_ending(self, output: str, source: Path) -> str | None:
        """Suggest how the name of one of a case's outputs should end, in a study.

        Args:
            output: "result", or the name of an extra output.
            source: The case's first rater's file.
        """
        return None


class BuiltInDeclaration(DeferredKind):
    """The part of a built-in kind that every command loads: its flags, and how it is recognised.

    Importing all the kinds would take longer than fusing a few masks. So the registry holds only
    these, and `load_kind` imports the rest. The kind's own class is a subclass of its declaration.
    """

    def recognises(self, inputs: Inputs) -> bool:
        """Tell whether the inputs are raters' answers of this kind."""
        raise NotImplementedError


def declared_kinds() -> list[Kind | BuiltInDeclaration]:
    """Return every installed kind, loaded or not, in the order in which they are asked."""
    return [kind for kind in registry.kinds() if isinstance(kind, Kind | BuiltInDeclaration)]


def load_kind(declared: Kind | BuiltInDeclaration) -> Kind:
    """Return the whole kind of a declaration. A plugin's kind is whole already."""
    if isinstance(declared, Kind):
        return declared
    kind: Kind = pkgutil.resolve_name(declared.implementation)()
    kind.precedence = declared.precedence
    return kind


def installed_kinds() -> list[Kind]:
    """Load and return every installed kind, in the order in which they are asked."""
    return [load_kind(declared) for declared in declared_kinds()]


def kind_of(observation: Observation) -> Kind:
    """Return an observation's kind.

    One that no kind declares counts as ratings if it reduces to them. Otherwise it gets a plain
    `Kind`, with every default.
    """
    already_loaded = _loaded_kind_of(observation)
    if already_loaded is not None:
        return already_loaded
    for kind in installed_kinds():
        if isinstance(observation, kind.observation):
            return kind
    ratings = ratings_of(observation)
    if ratings is None or ratings is observation:
        return Kind()
    return kind_of(ratings)


def _loaded_kind_of(observation: Observation) -> Kind | None:
    """Find an observation's kind among those that are loaded, as the one that read it is.

    This is only a shortcut, which saves importing the other kinds. It never changes the answer.
    """
    for declared in declared_kinds():
        if isinstance(declared, Kind):
            if isinstance(observation, declared.observation):
                return None  # A plugin has a claim, so all the kinds must be asked in order.
        elif declared.implementation.partition(":")[0] in sys.modules:
            kind = load_kind(declared)
            if type(observation) is kind.observation:
                return kind
    return None


def kind_of_result(result: Any) -> Kind:
    """Return a result's kind, or a plain `Kind` if none declares it."""
    for kind in installed_kinds():
        if isinstance(result, kind.result):
            return kind
    return Kind()


def is_declared(kind: Kind) -> bool:
    """Tell a kind that a plugin supplies from the plain `Kind` that stands in for a missing one."""
    return type(kind) is not Kind


def kind_of_cases_in(observation: Observation) -> Kind:
    """Return the kind of a study's cases, or for any other observation its own kind."""
    kind = kind_of(observation)
    return kind.case_kind(observation) if isinstance(kind, BuiltInKind) else kind
