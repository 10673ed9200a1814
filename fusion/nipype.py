"""Nipype interfaces for `fuse` and `score`. They need the `nipype` extra."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from nipype import config
from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Directory,
    File,
    InputMultiObject,
    SimpleInterface,
    TraitedSpec,
    isdefined,
    traits,
)
from nipype.utils.filemanip import hash_infile, hash_timestamp

from fusion.api import fuse
from fusion.core import notices
from fusion.core.errors import FusionError, InputError
from fusion.core.flags import split_flags
from fusion.core.text import counted, listed
from fusion.files.names import names_a_file
from fusion.files.reading import Reading
from fusion.files.sidecar import plain, sidecar_path
from fusion.files.study_sidecar import STUDY_SIDECAR
from fusion.formats.images.access import is_image, load_image, write_image
from fusion.formats.images.itk import ONE_FILE_ENDINGS
from fusion.kinds.indirect_inputs import indirect_inputs
from fusion.kinds.inputs import Inputs
from fusion.kinds.rater_names import name_sources
from fusion.kinds.recognising import recognised_kind
from fusion.kinds.studies.kind import StudiesKind
from fusion.report.presenter import presenter_of
from fusion.scoring import score

__all__ = ["Fuse", "Score"]


class _SharedInputs(BaseInterfaceInputSpec):
    """The inputs of both interfaces, and a hash that covers every file that Fusion will read."""

    mask = File(exists=True, desc="use only this image's non-zero voxels")
    options = traits.Dict(usedefault=True, desc="the options of the method or evaluator")
    flags = traits.Dict(usedefault=True, desc="keywords that describe the data, such as unlabelled")

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[Any], str]:
        """Hash the inputs, so that Nipype runs a node again if any file that it reads has changed.

        Nipype itself sees only the files that a `str` names. It misses a `Path`, the files in a
        folder, the images that a table lists, and a header's data file.
        """
        hashed_inputs, total = super().get_hashval(hash_method)
        values = self.get_traitsfree()
        values.pop("out_file", None)
        files = indirect_inputs(list(values.values()), _reading(self.flags))
        if not files:
            return hashed_inputs, total
        method = hash_method or config.get("execution", "hash_method")
        hash_file = hash_timestamp if method.lower() == "timestamp" else hash_infile
        file_hashes = [(str(file), hash_file(str(file))) for file in files]
        text = total + "".join(file_hash for _, file_hash in file_hashes)
        new_total = hashlib.md5(text.encode(), usedforsecurity=False).hexdigest()
        return [*hashed_inputs, ("indirect_inputs", file_hashes)], new_total


def _reading(flags: dict[str, Any]) -> Reading:
    """Make a reading with a node's flags. Bad flags are left for the run itself to report."""
    with suppress(FusionError):
        given_flags, _ = split_flags(flags)
        return Reading(given_flags)
    return Reading()


def _keywords(inputs: Any) -> dict[str, Any]:
    """Return the keywords of `fuse` or `score` that a node's inputs give."""
    values = inputs.get_traitsfree()
    images = {name: values[name] for name in ("mask", "target", "scans") if name in values}
    return {"options": dict(inputs.options), **inputs.flags, **images}


class _FuseInputs(_SharedInputs):
    in_files = InputMultiObject(
        File(exists=True),
        mandatory=True,
        desc="an image for each rater, or one table, which may be a study's",
    )
    target = InputMultiObject(
        File(exists=True), requires=["scans"], desc="the scan to be labelled, or its channels"
    )
    scans = InputMultiObject(
        traits.Either(File(exists=True), traits.List(File(exists=True))),
        requires=["target"],
        desc="each atlas's scan, or its channels, in the order of in_files",
    )
    method = traits.Str("auto", usedefault=True, desc="a name from `fusion methods`")
    out_file = File(
        hash_files=False,
        desc="by default consensus.nii.gz; for a table consensus.csv, for a surface "
        "consensus.label.gii, and for a study the folder fused",
    )
    confidence = traits.Bool(False, usedefault=True, desc="write a confidence image too")
    report = traits.Bool(False, usedefault=True, desc="write an HTML report too")
    seed = traits.Int(0, usedefault=True, desc="for methods that draw random numbers")


class _FuseOutputs(TraitedSpec):
    out_file = traits.Either(
        File(exists=True), Directory(exists=True), desc="the result, or a study's folder"
    )
    sidecar = File(exists=True, desc="its record, with the raters' figures")
    confidence = traits.Either(
        File(), Directory(), desc="the probability of each voxel's label; for a study, a folder"
    )
    report = File(desc="the HTML report")


class Fuse(SimpleInterface):
    """Fuse one subject's label images, one table, or the study that a table lists.

    If some of a study's images fail, the rest are written and then the node fails.
    """

    input_spec = _FuseInputs
    output_spec = _FuseOutputs

    def _run_interface(self, runtime: Any) -> Any:
        """Call `fuse` in the node's folder, and note the files that it wrote."""
        inputs = self.inputs
        folder = Path(runtime.cwd)
        is_study = _is_study_table(inputs)
        name = inputs.out_file if isdefined(inputs.out_file) else _default_name(inputs, is_study)
        output = folder / name
        is_folder = is_study and not names_a_file(output)
        confidence = folder / _confidence_name(inputs, is_folder) if inputs.confidence else None
        report = folder / "report.html" if inputs.report else None

        result = fuse(
            list(inputs.in_files),
            inputs.method,
            seed=inputs.seed,
            output=output,
            extra_outputs={"confidence": confidence},
            report=report,
            **_keywords(inputs),
        )
        failures = presenter_of(result).failures()
        if failures:  # Nipype would otherwise keep the incomplete study as a success.
            raise InputError(
                f"{counted(len(failures), 'image')} failed: {listed(failures)}. "
                f"{output / 'summary.csv'} says why."
            )

        written = {
            "out_file": output,
            "sidecar": output / STUDY_SIDECAR if is_folder else sidecar_path(output),
            "confidence": confidence,
            "report": report,
        }
        self._results.update({name: str(path) for name, path in written.items() if path})
        if output.suffix.lower() in ONE_FILE_ENDINGS:
            _take_in_voxels(output)
        return runtime


def _is_study_table(inputs: Any) -> bool:
    """Tell whether a node's input is a table that lists files, and has no answers of its own."""
    with notices.muted(), suppress(FusionError):  # `fuse` will report any fault.
        tables = Inputs(name_sources(list(inputs.in_files)), _reading(inputs.flags))
        lists_files = tables.internal.has_roles("rater", "path")
        return lists_files and isinstance(recognised_kind(tables), StudiesKind)
    return False


def _is_surface(inputs: Any) -> bool:
    return inputs.in_files[0].lower().endswith((".gii", ".annot"))


def _default_name(inputs: Any, is_study: bool) -> str:
    if is_study:
        return "fused"
    if _is_surface(inputs):
        return "consensus.label.gii"
    return "consensus.nii.gz" if is_image(inputs.in_files[0]) else "consensus.csv"


def _confidence_name(inputs: Any, is_folder: bool) -> str:
    if is_folder:
        return "confidence"
    return "confidence.gii" if _is_surface(inputs) else "confidence.nii.gz"


def _take_in_voxels(header: Path) -> None:
    """Make a header and its data file one file, since Nipype deletes what no other node takes."""
    reading = Reading()
    volume = load_image(header, "", reading)
    one_file = header.with_name(f".{header.stem}{ONE_FILE_ENDINGS[header.suffix.lower()]}")
    write_image(one_file, volume.data, volume.grid)
    one_file.replace(header)
    for data_file in set(reading.files) - {header.absolute()}:
        data_file.unlink()


class _ScoreInputs(_SharedInputs):
    in_file = traits.Either(
        File(exists=True),
        Directory(exists=True),
        mandatory=True,
        desc="the result, or a study's folder",
    )
    truth = traits.Either(
        File(exists=True), Directory(exists=True), mandatory=True, desc="what it should be"
    )
    evaluator = traits.Str(desc="a name from `fusion methods`; by default the usual one")


class _ScoreOutputs(TraitedSpec):
    value = traits.Union(None, traits.Float(), desc="the score, or None where it is undefined")
    breakdown = traits.Dict(desc="the parts that it is made of")


class Score(SimpleInterface):
    """Measure a result against the truth."""

    input_spec = _ScoreInputs
    output_spec = _ScoreOutputs

    def _run_interface(self, runtime: Any) -> Any:
        inputs = self.inputs
        measured = score(
            inputs.in_file, inputs.truth, inputs.evaluator or None, **_keywords(inputs)
        )
        self._results.update(value=measured.value, breakdown=plain(measured.breakdown))
        return runtime
