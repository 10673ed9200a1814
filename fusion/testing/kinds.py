"""The checks of a whole kind of input, which take its author's files through every command."""

import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fusion.api import fuse
from fusion.comparing import compare
from fusion.core import registry
from fusion.core.equality import same
from fusion.core.errors import FusionError, InputError
from fusion.core.flags import split_flags
from fusion.core.fuser import Fuser
from fusion.core.plugin_loading import check_declarations, with_flag_types_of
from fusion.files.reading import PathLike, Reading
from fusion.formats.tables.writing import write_table
from fusion.kinds.inputs import Inputs, Purpose
from fusion.kinds.kind import Kind, installed_kinds, kind_of
from fusion.kinds.output_checks import RATERS, offered_extras
from fusion.kinds.rater_names import name_sources
from fusion.kinds.recognising import read_as, recognised_kind, through_readers
from fusion.kinds.studies.plan import RESULT, output_endings
from fusion.scoring import score_all
from fusion.testing.checking import Check, ConformanceError, check_pickles, demand, run_checks
from fusion.testing.readers import check_endings_are_free

_GARBAGE = b"\x00\xff\xfe{[<garbage\x80"


def check_kind(
    kind: Kind,
    paths: Sequence[PathLike],
    truth: Any = None,
    *,
    method: str | Fuser = "auto",
    options: Mapping[str, Any] | None = None,
    flags: Mapping[str, Any] | None = None,
) -> None:
    """Take some files of a kind through all that Fusion does with one, and check each step.

    The steps are recognising, reading, fusing, saving every output, the report, scoring, comparing
    and running a study. The kind must also leave other kinds' inputs alone, and refuse a damaged
    file with an `InputError`. Everything is written to a temporary folder.

    Args:
        kind: The kind. Its plugin must be installed, since commands find kinds that way.
        paths: The good files of one case, as a user would give them to `fuse`.
        truth: That case's truth. Without it, scoring is not checked.
        method: The method to fuse with.
        options: The method's options.
        flags: The flags that the files need.

    Raises:
        ConformanceError: It lists every check that failed, each with its remedy.
    """
    files = [Path(path).absolute() for path in paths]
    trial = _Trial(kind, files, truth, method, dict(options or {}), dict(flags or {}))
    checks: list[Check] = [
        ("flags and outputs", partial(_is_well_declared, kind)),
        ("other kinds' inputs", partial(_leaves_other_inputs, kind)),
        ("samples", partial(_has_valid_samples, kind)),
    ]
    if not any(type(installed) is type(kind) for installed in installed_kinds()):
        remedy = "install its plugin, and return the kind from the hook fusion_kinds."
        checks.append(("installation", partial(demand, False, remedy)))
    elif not files:
        checks.append(("inputs", partial(demand, False, "pass the files of one case.")))
    else:
        checks += trial.checks()
    run_checks(kind, checks)


def _is_well_declared(kind: Kind) -> None:
    """Check what the registry would check, and that every flag and output has its help."""
    try:
        check_declarations(kind)
        with_flag_types_of([kind], {name: flag.type for name, flag in registry.flags().items()})
    except TypeError as error:
        raise ConformanceError(f"{error}.") from None
    check_endings_are_free(kind.endings)
    for flag in (*kind.flags, *kind.score_flags):
        demand(flag.help, f"give the flag {flag.name} a help text.")
    explained = {name for other in (kind, *installed_kinds()) for name in other.output_help}
    for name in kind.result.extra_outputs:
        demand(name in explained or name == RATERS, f"add '{name}' to `output_help`.")


def _leaves_other_inputs(kind: Kind) -> None:
    """Check that a kind does not claim the commonest inputs. A plugin's kind is asked first."""
    if registry.is_built_in(kind):
        return
    with _scratch_folder() as folder:
        masks = [folder / "ann.npy", folder / "bo.npy"]
        for path in masks:
            np.save(path, np.eye(3, dtype=np.uint8))
        ratings = folder / "ratings.csv"
        write_table(ratings, {"item": ["a", "a"], "rater": ["ann", "bo"], "label": ["x", "y"]})
        other_inputs = {
            "arrays": [np.eye(3), np.eye(3)],
            "label images": masks,
            "a table of ratings": [ratings],
            "folders": [folder, folder.parent],
        }
        for description, sources in other_inputs.items():
            inputs = Inputs(name_sources(sources), Reading(), Purpose([registry.get_fuser("auto")]))
            remedy = f"it takes {description} for its own. Make `recognises` stricter."
            demand(not kind.recognises(inputs), remedy)


def _has_valid_samples(kind: Kind) -> None:
    sample = kind.sample()
    demand(
        sample is None or isinstance(sample, kind.observation),
        f"`sample` must return a {kind.observation.__name__}, or None.",
    )
    accepted = tuple(pair for evaluator in registry.evaluators() for pair in evaluator.accepts)
    for pair in kind.sample_pairs():
        demand(isinstance(pair, accepted), f"no installed evaluator takes a {type(pair).__name__}.")


@contextmanager
def _scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@dataclass(frozen=True)
class _Trial:
    """One case of a kind, and the checks that use it."""

    kind: Kind
    files: list[Path]
    truth: Any
    method: str | Fuser
    options: dict[str, Any]
    flags: dict[str, Any]

    def checks(self) -> list[Check]:
        checks: list[Check] = [
            ("recognising", self._is_recognised),
            ("reading", self._reads),
            ("a damaged file", self._refuses_damage),
            ("fusing and saving", self._fuses_and_saves),
            ("comparing", self._compares),
            ("a study", self._runs_as_a_study),
        ]
        if self.truth is not None:
            checks.append(("scoring", self._scores))
        return checks

    def _inputs(self, files: list[Path]) -> Inputs:
        flags, _ = split_flags({}, self.flags)
        purpose = Purpose([registry.get_fuser(self.method)])
        return through_readers(name_sources(files), Reading(flags), purpose)

    def _fuse(self, inputs: Any, **keywords: Any) -> Any:
        return fuse(inputs, self.method, options=self.options, flags=self.flags, **keywords)

    def _output_in(self, folder: Path) -> Path:
        return folder / f"fused{output_endings(self.kind, self.files[0])[RESULT]}"

    def _is_recognised(self) -> None:
        demand(
            self.kind.recognises(self._inputs(self.files)),
            "it does not recognise its own files. Set `endings`, or implement `recognises`.",
        )
        taker = recognised_kind(self._inputs(self.files))
        demand(
            type(taker) is type(self.kind),
            f"the kind '{taker.name}' takes these files first. Give yours a lower `precedence`.",
        )

    def _reads(self) -> None:
        original_bytes = [path.read_bytes() for path in self.files]
        observation = read_as(self.kind, self._inputs(self.files))
        demand(
            type(kind_of(observation)) is type(self.kind),
            f"`read` must return a {self.kind.observation.__name__}, as `observation` says.",
        )
        demand(
            [path.read_bytes() for path in self.files] == original_bytes,
            "it changed a file. Open files only for reading.",
        )
        demand(
            same(observation, read_as(self.kind, self._inputs(self.files))),
            "two readings differ. Keep no state between them.",
        )

    def _refuses_damage(self) -> None:
        """Put garbage in the place of the first file, which must be blamed on that file."""
        with _scratch_folder() as folder:
            damaged = folder / self.files[0].name
            damaged.write_bytes(_GARBAGE)
            try:
                self._fuse([damaged, *self.files[1:]])
            except InputError:
                return
            except FusionError as error:
                raise ConformanceError(f"raise InputError for it, and not this: {error}") from None
        raise ConformanceError("it read a file of garbage. Raise InputError for one.")

    def _fuses_and_saves(self) -> None:
        """Ask for every output and the report, which `fuse` itself checks as it writes them."""
        endings = output_endings(self.kind, self.files[0]) | {RATERS: ".csv"}
        with _scratch_folder() as folder:
            extras = {
                name: folder / f"{name}{endings[name]}" for name in offered_extras(self.kind.result)
            }
            result = self._fuse(
                self.files,
                output=self._output_in(folder),
                extra_outputs=extras,
                report=folder / "report.html",
            )
        demand(
            isinstance(result, self.kind.result),
            f"fusing must give a {self.kind.result.__name__}, as `result` says.",
        )

    def _scores(self) -> None:
        scoring_flags = registry.flags_of([self.kind], "score")
        flags = {name: value for name, value in self.flags.items() if name in scoring_flags}
        with _scratch_folder() as folder:
            output = self._output_in(folder)
            result = self._fuse(self.files, output=output)
            from_memory = score_all(result, self.truth, flags=flags)
            from_file = score_all(output, self.truth, flags=flags)
        for name, score in from_memory.items():
            saved_score = from_file.get(name)
            demand(
                saved_score is not None and _are_close(score.value, saved_score.value),
                f"{name} differs between a result and its saved file. Check `write` and `pair`.",
            )

    def _compares(self) -> None:
        comparison = compare(
            self.files, methods=[self.method], options=self.options, flags=self.flags
        )
        left_out = [trial.left_out for trial in comparison.methods.values()]
        for value in (*left_out, *comparison.rater_agreement.values()):
            demand(
                value is None or 0 <= value <= 1,
                "`left_out` and `rater_agreement` must give figures from 0 to 1, or None.",
            )

    def _runs_as_a_study(self) -> None:
        """Make a study of two copies of the case, which must get the same files."""
        check_pickles(registry.get_fuser(self.method))
        with _scratch_folder() as folder:
            rows: dict[str, list[str]] = {"image": [], "rater": [], "path": []}
            for case in ("first", "second"):
                for place, (rater, path) in enumerate(name_sources(self.files)):
                    copy = folder / f"{case}-{place}-{path.name}"
                    shutil.copyfile(path, copy)
                    rows["image"].append(case)
                    rows["rater"].append(rater)
                    rows["path"].append(copy.name)
            write_table(folder / "study.csv", rows)

            study = self._fuse(folder / "study.csv", output=folder / "study")
            demand(not study.failed, f"its cases failed: {study.failed}")
            first, second = (folder / "study" / name for name in study.to_frame()["file"])
            demand(
                first.read_bytes() == second.read_bytes(),
                "two cases with the same inputs got different files. Keep no state between cases, "
                "and write no dates or paths.",
            )


def _are_close(one: float | None, other: float | None) -> bool:
    """Compare two scores, allowing for the rounding of numbers in a file."""
    if one is None or other is None:
        return one is other
    return bool(np.isclose(one, other, rtol=1e-4, atol=1e-6))
