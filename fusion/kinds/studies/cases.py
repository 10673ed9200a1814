"""The cases of a study, as they were found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fusion.core.errors import FusionError
from fusion.core.flags import Flags
from fusion.core.notices import warn

#: Pairs of a rater and a file. A rater who labelled a case twice appears twice.
Sources = list[tuple[str, Path]]


@dataclass(frozen=True)
class BidsDetails:
    """What BIDS folders say about one case.

    Attributes:
        stem: The result's path inside the derivative folder, without its ending.
        metadata: What goes in the result's BIDS sidecar.
        segmentation: Its seg- entity, which says what set of structures it labels, or "".
        label_tables: The dseg.tsv files that name its labels.
    """

    stem: str
    metadata: dict[str, Any]
    segmentation: str
    label_tables: list[Path]


@dataclass(frozen=True)
class Case:
    """One case of a study.

    Attributes:
        name: The case's id.
        sources: The raters' files, in order of the raters' names.
        flags: Flags that the study table gives this case alone, such as its `target`.
        bids: More about the case, if it came from BIDS folders.
    """

    name: str
    sources: Sources
    flags: dict[str, Any] = field(default_factory=dict)
    bids: BidsDetails | None = None

    @property
    def first_file(self) -> Path:
        """The first rater's file, whose format the result gets."""
        _, path = self.sources[0]
        return path

    @property
    def rater_count(self) -> int:
        return len({rater for rater, _ in self.sources})


@dataclass(frozen=True)
class CaseList:
    """All that was found.

    Attributes:
        cases: The cases that can be read, by name and in order.
        shared_flags: The user's flags, less those that only said how to find the cases.
        failed: The cases that cannot be read, such as one with a missing file.
        names_are_paths: Whether a / in a case's name stands for a subfolder.
        bids_datasets: The BIDS folders that the cases came from, by their names in BIDS URIs.
    """

    cases: dict[str, Case]
    shared_flags: Flags
    failed: dict[str, FusionError] = field(default_factory=dict)
    names_are_paths: bool = False
    bids_datasets: dict[str, Path] = field(default_factory=dict)


def report_failures(failures: Mapping[str, FusionError], survivors: int) -> dict[str, str]:
    """Warn of each case that failed, and return the reasons as text.

    A bad case costs only itself. But if no case survives, the first error is raised.
    """
    if failures and not survivors:
        raise next(iter(failures.values()))
    for name, error in failures.items():
        # The label studies' errors begin with their case's name already.
        reason = str(error).removeprefix(f"Image {name}: ")
        warn(f"Image {name} failed: {reason}")
    return {name: str(error) for name, error in failures.items()}
