"""The Python interface for fusing clicks as they arrive."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fusion.core import notices, registry
from fusion.core.errors import InputError, OptionError, OutputError
from fusion.core.flags import split_flags
from fusion.core.options import merged_options
from fusion.core.running import Context
from fusion.core.workers import Workers
from fusion.files.outputs import Outputs
from fusion.files.reading import PathLike, Reading
from fusion.kinds.clicks.declaration import USUAL_PATIENCE
from fusion.kinds.clicks.result import DetectionResult
from fusion.kinds.clicks.state import read_state, write_state
from fusion.kinds.clicks.updating import Updater, new_state
from fusion.kinds.fusing import finish
from fusion.kinds.inputs import Purpose
from fusion.kinds.rater_names import name_sources
from fusion.kinds.recognising import read_inputs
from fusion.kinds.run import Run
from fusion.report.presenter import presenter_of


class Online:
    """Detections that are brought up to date as clicks arrive, from new raters or old.

    A click that is already held is ignored, so a batch that is given twice counts once.

    Args:
        method: The name of an installed method that supports online fusion.
        patience: An image has settled once this many further raters have left its detections as
            they were.
        seed: The seed of every update.
        options: The method's options, by name.
        **keywords: The method's options, as keywords.

    Raises:
        OptionError: The method cannot run online, or `patience` or an option is not valid.

    Example:
        >>> import fusion
        >>> from fusion import simulate
        >>> clicks = simulate.clicks(images=2, objects=5, artefacts=0)["clicks"]
        >>> online = fusion.Online()
        >>> online.update(clicks[clicks["image"] == "image1"]).counts
        {'image1': 5}
        >>> online.save("state.json")
        >>> fusion.Online.load("state.json").update(clicks[clicks["image"] == "image2"]).counts
        {'image1': 5, 'image2': 5}
    """

    def __init__(
        self,
        method: str = "auto",
        *,
        patience: int = USUAL_PATIENCE,
        seed: int = 0,
        options: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> None:
        state = new_state(method, merged_options(options, keywords), seed, patience)
        self.internal = Updater(state)

    @classmethod
    def load(cls, path: PathLike) -> Online:
        """Read a state, to go on from where it stopped.

        Args:
            path: A file that `save` or the command's --state wrote.

        Raises:
            InputError: The file is missing, damaged or not an online state.
        """
        online = cls.__new__(cls)  # The file holds everything that `__init__` would set.
        online.internal = Updater(read_state(Reading().file(path)))
        return online

    def save(self, path: PathLike) -> None:
        """Write the state, whole or not at all.

        Args:
            path: A new file, or an earlier state that is to be replaced.

        Raises:
            OutputError: The file cannot be written, or it exists and is not an online state.
        """
        target = Path(path)
        with Outputs() as outputs:
            outputs.check([target])
            if target.exists():
                try:
                    read_state(target)
                except InputError as error:
                    raise OutputError(f"{error} It is not overwritten.") from error
            write_state(outputs.stage(target), self.internal.state)

    @property
    def settled(self) -> tuple[str, ...]:
        """The names of the images that have settled, and so can be retired."""
        return self.internal.state.settled_images()

    def update(self, clicks: Any, **flags: Any) -> DetectionResult:
        """Add a table of clicks, and return the detections in all images so far.

        Args:
            clicks: A table, in any form that `fuse` takes.
            **flags: Flags that say how to read it, such as `columns` or `images`.
        """
        reading_flags, other_keywords = split_flags(flags)
        if other_keywords:
            name = next(iter(other_keywords))
            raise OptionError(f"'{name}' does not describe clicks. Give options to Online().")
        reading = Reading(reading_flags)
        sources = name_sources(clicks)
        state = self.internal.state
        fuser = registry.get_fuser(state.method)

        warnings: list[str] = []
        with notices.recording(warnings):
            batch = read_inputs(sources, reading, Purpose([fuser]))
            result = self.internal.add(batch, Workers())
            run = Run(fuser, state.options, Context(state.seed), reading)
            finish(result, run, sources, warnings)
            presenter_of(result).review()
        return result
