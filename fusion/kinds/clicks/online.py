"""Fusing clicks as they arrive, in memory or through a state file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core import notices, registry
from fusion.core.errors import InputError, OptionError, OutputError, PluginError
from fusion.core.execution import Execution
from fusion.core.flags import split_flags
from fusion.core.options import build_options, merged_options
from fusion.core.running import Context, option_values
from fusion.core.workers import Workers
from fusion.files.outputs import Outputs
from fusion.files.reading import PathLike, Reading
from fusion.kinds.clicks.classes import fuse_classes
from fusion.kinds.clicks.observation import Clicks, Earlier
from fusion.kinds.clicks.result import DetectionResult
from fusion.kinds.clicks.state import OnlineState, read_state, write_state
from fusion.kinds.fusing import finish
from fusion.kinds.inputs import Purpose
from fusion.kinds.rater_names import name_sources
from fusion.kinds.recognising import read_inputs
from fusion.kinds.run import Run
from fusion.report.presenter import presenter_of

_USUAL_PATIENCE = 5


class Online:
    """Detections that are brought up to date as clicks arrive, from new raters or old.

    An image has settled once `patience` further raters have left its detections as they were.
    A click that is already held is ignored, so a batch given twice counts once.
    """

    def __init__(
        self,
        method: str = "auto",
        *,
        patience: int = _USUAL_PATIENCE,
        seed: int = 0,
        options: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> None:
        fuser = registry.get_fuser(method)
        if not isinstance(method, str):
            raise OptionError("An online state names its method, so that has to be installed.")
        if "online" not in fuser.supports:
            able = [other.name for other in registry.fusers() if "online" in other.supports]
            raise OptionError(
                f"{method} cannot run online (--state). These can: {', '.join(able)}."
            )
        if not (isinstance(patience, int) and patience >= 1):
            raise OptionError(f"patience must be a whole number from 1, not {patience!r}.")
        given = merged_options(options, keywords)
        values = option_values(build_options(fuser.Options, given, method))
        chosen = {name: values[name] for name in (key.replace("-", "_") for key in given)}
        self._state = OnlineState(method, chosen, seed, patience)

    @classmethod
    def load(cls, path: PathLike) -> Online:
        online = cls.__new__(cls)
        online._state = read_state(Reading().file(path))
        return online

    def save(self, path: PathLike) -> None:
        """Write the state, whole or not at all. Any other kind of file is left alone."""
        with Outputs() as outputs:
            outputs.check([Path(path)])
            if Path(path).exists():
                try:
                    read_state(Path(path))
                except InputError as error:
                    raise OutputError(f"{error} It is not overwritten.") from error
            write_state(outputs.stage(Path(path)), self._state)

    @property
    def settled(self) -> tuple[str, ...]:
        """The images that can be retired."""
        state = self._state
        return tuple(name for name, raters in state.quiet.items() if raters >= state.patience)

    def update(self, clicks: Any, **flags: Any) -> DetectionResult:
        """Add a table of clicks, and return the detections in all images so far."""
        described, unknown = split_flags(flags)
        for name in unknown:
            raise OptionError(f"'{name}' does not describe clicks. Give options to Online().")
        reading, sources, warnings = Reading(described), name_sources(clicks), list[str]()
        fuser = registry.get_fuser(self._state.method)
        with notices.recording(warnings):
            result = self._add(read_inputs(sources, reading, Purpose([fuser])))
            run = Run(fuser, self._state.options, Context(self._state.seed), reading)
            finish(result, run, sources, warnings)
            presenter_of(result).review()
        return result

    def _add(self, batch: Any, workers: Workers | None = None) -> DetectionResult:
        from fusion.kinds.clicks.merging import merge_clicks

        if not isinstance(batch, Clicks):
            raise OptionError(f"Online fusion (--state) takes clicks, not {batch.kind}.")
        state = self._state
        before = state.result
        clicks, arrivals = merge_clicks(before.clicks if before else None, batch)
        if before and not arrivals.any():
            notices.warn("These clicks were all given before, so nothing changed.")
            return replace(before, settled=self.settled)
        if before:
            clicks = replace(clicks, earlier=_carried(before, clicks, arrivals > 0))
        context = Context(state.seed, internal=Execution(workers or Workers()))
        result = context.run(state.method, clicks, **state.options)
        if not isinstance(result, DetectionResult):
            raise PluginError(f"{state.method} must return a DetectionResult to run online.")
        born = result._number_candidates(state.born)
        result.clicks = replace(clicks, earlier=None)
        fuse_classes(result, context)

        was, now = _detections(before) if before else {}, _detections(result)
        quiet = {
            name: state.quiet.get(name, 0) + new if was.get(name) == now[name] else 0
            for name, new in zip(clicks.images, arrivals.tolist(), strict=True)
        }
        self._state = replace(state, result=replace(result), quiet=quiet, born=born)
        result.settled = self.settled
        return result


def _detections(result: DetectionResult) -> dict[str, set[tuple[int, str | None]]]:
    """By image. One whose class changes has changed."""
    found: dict[str, set[tuple[int, str | None]]] = {name: set() for name in result.clicks.images}
    candidates, labels = result.candidates, result._labels
    for index in np.flatnonzero(result.accepted).tolist():
        image = result.clicks.images[candidates.image[index]]
        found[image].add((int(candidates.identity[index]), labels[index]))
    return found


def _carried(before: DetectionResult, clicks: Clicks, changed: np.ndarray) -> Earlier:
    """The last result, in terms of the merged clicks."""
    number = {name: index for index, name in enumerate(clicks.images)}
    moved = np.array([number[name] for name in before.clicks.images])
    kept = ~changed[moved[before.clicks.image]]
    # An image with nothing new has the same clicks in the same order.
    return Earlier(
        replace(before.candidates, image=moved[before.candidates.image]),
        changed,
        np.bincount(moved[before.clicks.image], minlength=len(changed)),
        before.assignment[kept],
        before.inlier[kept],
    )


@contextmanager
def resumed(
    path: Path, method: str, settings: dict[str, Any], seed: int, patience: int | None
) -> Iterator[Online]:
    """The state in a file, locked against other runs, and saved if the block succeeds."""
    from filelock import FileLock

    Outputs().check([path])
    path = path.resolve()
    with FileLock(path.with_name(f".{path.name}.lock")):
        online = asked = Online(method, seed=seed, options=settings)
        if path.exists():
            online = Online.load(path)
            then, now = online._state, asked._state
            if method not in ("auto", then.method) or (settings and now.options != then.options):
                raise OptionError(
                    f"{path} was begun with {then.method} and the options {then.options}. "
                    "Leave out -m and -p to go on with those, or start another state."
                )
        if patience is not None:
            online._state = replace(
                online._state, patience=Online(method, patience=patience)._state.patience
            )
        yield online
        with Outputs() as outputs:
            write_state(outputs.stage(path), online._state)
