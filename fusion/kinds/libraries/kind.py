"""The steps of reading, fusing and reporting atlas libraries."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fusion.core import notices, registry
from fusion.core.errors import OptionError
from fusion.core.flags import Flags, as_typed
from fusion.core.interfaces import Observation
from fusion.core.ratings import Ratings
from fusion.core.text import natural_key
from fusion.files.reading import Reading, is_path
from fusion.formats.images.label_names import check_renames, start_legends
from fusion.formats.images.scans import load_scan
from fusion.formats.images.volume import Volume
from fusion.kinds.atlases.kind import AtlasesKind
from fusion.kinds.atlases.observation import Atlases
from fusion.kinds.atlases.role_checks import check_roles
from fusion.kinds.atlases.sources import LabelSources, ScanSources, name_of, scan_sources
from fusion.kinds.images.kind import ImagesKind
from fusion.kinds.images.read import read_mask
from fusion.kinds.images.result import ImageResult
from fusion.kinds.images.source_checks import check_sources
from fusion.kinds.inputs import Inputs
from fusion.kinds.libraries import saving
from fusion.kinds.libraries.choosing import (
    LibrarySources,
    choose_among_registered,
    register_and_choose,
)
from fusion.kinds.libraries.declaration import USUAL_ENGINE, LibrariesDeclaration
from fusion.kinds.libraries.observation import Library
from fusion.kinds.libraries.reading import read_labels, read_scan
from fusion.kinds.libraries.result import LibraryResult, library_result
from fusion.kinds.result import Result
from fusion.kinds.run import Run
from fusion.report.page import Section


class LibrariesKind(LibrariesDeclaration, ImagesKind):
    """Atlases with scans that are given with --register or --select."""

    observation = Library
    result = LibraryResult
    reduces_to = (Atlases, Ratings)  # type: ignore[assignment]

    def read(self, inputs: Inputs) -> Library:
        """Read the target, and check what can be checked before the long work starts."""
        reading = inputs.reading
        flags = reading.flags
        check_library_flags(flags)
        engine = _engine(flags)
        start_legends(reading)
        sources = _library_sources(inputs.sources, reading)

        choose = partial(choose_among_registered, sources)
        if engine is not None:
            purpose = inputs.internal.purpose
            workers = purpose.execution.workers
            choose = partial(register_and_choose, sources, engine, workers, purpose.seed)
        return Library(sources.grid, tuple(rater for rater, _ in sources.labels), choose)

    def fuse(self, observation: Library, run: Run) -> Result:
        """Choose the atlases, write them if that is asked for, and run the method on them."""
        reading = run.reading
        if not any(issubclass(form, run.fuser.accepts) for form in self.reduces_to):
            raise OptionError(f"{run.fuser.name} does not take {self.name}.")
        folder = reading.flags.registered
        if folder is not None:
            saving.check_folder(Path(folder), observation.raters, reading.files)

        choice = observation.choice
        check_renames(reading.internal.names_seen, reading)
        if folder is not None:
            written = saving.write_atlases(
                Path(folder), choice.atlases, observation.raters, reading.files
            )
            # So no other output replaces them, and a study notices if one is lost.
            reading.files += [path.absolute() for path in written]

        if "scans" in run.fuser.supports:
            fused = AtlasesKind().fuse(choice.atlases, run)
        else:
            fused = ImagesKind().fuse(choice.atlases.without_scans(), run)
        return library_result(fused, choice) if isinstance(fused, ImageResult) else fused

    def flags_of_case(self, flags: Flags, stem: str) -> dict[str, Any]:
        """Give each case of a study its own folder inside that of --registered."""
        check_library_flags(flags.changed(target=True, scans=True))  # Those are in the table.
        if flags.registered is None:
            return {}
        return {"registered": Path(flags.registered).absolute() / stem}

    def recognises_result(self, saved: Inputs) -> bool:
        return False  # Once it is saved, the result is a label image like any other.

    def without_extra_evidence(self, observation: Library) -> Observation:
        return observation.choice.atlases.without_scans()

    def left_out(
        self, observation: Library, fuse: Callable[[Observation], Any], options: Mapping[str, Any]
    ) -> float | None:
        return super().left_out(observation.choice.atlases, fuse, options)

    def rater_agreement(self, observation: Library) -> dict[tuple[str, str], float | None]:
        return super().rater_agreement(observation.choice.atlases)

    def report(self, result: LibraryResult, background: Any) -> list[Section]:
        from fusion.kinds.libraries.report import library_section

        if background is None:  # A method that uses only the labels has no scan of its own.
            background = result.choice.atlases.target[..., 0]
        overlaps, where_to_look, *others = super().report(result, background)
        return [overlaps, where_to_look, library_section(result), *others]

    def sample(self) -> None:
        return None  # Methods never see a library, only the atlases that are chosen from it.

    def sample_pairs(self) -> list[Any]:
        return []


def check_library_flags(flags: Flags) -> None:
    """Refuse flags that lack another, or that contradict one."""
    for name in ("registration", "registered"):
        if getattr(flags, name) is not None and not flags.register:
            raise OptionError(f"{as_typed(name)} needs --register.")
    if flags.target is None or flags.scans is None:
        raise OptionError(
            f"{'--register' if flags.register else '--select'} needs --target, the scan that is to "
            "be labelled, and --scans, each atlas's scan. In a study, give a table with the "
            "columns image,rater,path,scan,target."
        )
    if flags.register and flags.reference is not None:
        raise OptionError("--reference does not go with --register, which gives the target's grid.")
    if flags.registered is not None and not is_path(flags.registered):
        raise OptionError("--registered must be the path of a folder.")


def _engine(flags: Flags) -> Any:
    """Return the registration engine, or None if the atlases are registered already."""
    if not flags.register:
        return None
    engine = registry.get_engine(USUAL_ENGINE if flags.registration is None else flags.registration)
    engine.check_installed()
    return engine


def _library_sources(given: list[tuple[str, Any]], reading: Reading) -> LibrarySources:
    """Pair the atlases with their scans, check that the files are there, and read the target."""
    reading.check_limit("raters", len(given), "Raters")
    scans = scan_sources(given, reading.flags.target, reading.flags.scans)
    label_sources = [source for _, source in given]
    check_sources(label_sources, reading)
    for path in [*filter(is_path, label_sources), *scans.files()]:
        reading.file(path)
    for image in filter(is_path, (reading.flags.mask, reading.flags.known)):
        reading.file(image)

    # In name order, the order of the inputs has no say in which of two equal atlases is chosen.
    labels = sorted(given, key=lambda atlas: natural_key(atlas[0]))
    scans = replace(scans, by_rater={rater: scans.by_rater[rater] for rater, _ in labels})
    _check_roles_of_first_atlas(labels, scans, reading)
    target, grid = read_scan(
        scans.target, "The target", _has_2d_labels(labels, scans, reading), reading
    )
    if reading.flags.register and reading.flags.mask is not None:
        # This raises now, and not after the long work, if the mask is not on the target's grid.
        read_mask(reading.flags.mask, Volume(name_of(scans.target), target, grid), reading)
    return LibrarySources(labels, scans, target, grid, reading)


def _check_roles_of_first_atlas(labels: LabelSources, scans: ScanSources, reading: Reading) -> None:
    """Check that the labels were not given as the scans, or the other way round."""
    rater, _ = labels[0]
    target = load_scan(scans.target[0], "The target", reading)
    scan = load_scan(scans.by_rater[rater][0], f"The scan of rater {rater}", reading)
    check_roles(labels[:1], scans, target, {rater: scan}, reading)


def _has_2d_labels(labels: LabelSources, scans: ScanSources, reading: Reading) -> bool:
    """Tell whether the first atlas's labels have only two axes."""
    rater, source = labels[0]
    with notices.muted():
        return len(read_labels(rater, source, scans.by_rater[rater], reading).grid.shape) == 2
