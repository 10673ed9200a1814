"""Nipype interfaces for `fuse` and `score`. They need the `nipype` extra."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    InputMultiObject,
    SimpleInterface,
    TraitedSpec,
    isdefined,
    traits,
)

from fusion.api import fuse
from fusion.files.reading import Reading
from fusion.files.sidecar import plain, sidecar_path
from fusion.formats.images.access import is_image, load_image, write_image
from fusion.formats.images.itk import ONE_FILE_ENDINGS
from fusion.scoring import score

__all__ = ["Fuse", "Score"]


class _SharedInputs(BaseInterfaceInputSpec):
    mask = File(exists=True, desc="use only this image's non-zero voxels")
    options = traits.Dict(usedefault=True, desc="the options of the method or evaluator")
    flags = traits.Dict(usedefault=True, desc="keywords that describe the data, such as unlabelled")


def _keywords(inputs: Any) -> dict[str, Any]:
    given = inputs.get_traitsfree()
    images = {name: given[name] for name in ("mask", "target", "scans") if name in given}
    return {"options": dict(inputs.options), **inputs.flags, **images}


class _FuseInputs(_SharedInputs):
    in_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="an image for each rater, or one table"
    )
    target = InputMultiObject(
        File(exists=True), requires=["scans"], desc="the scan to be labelled, or its channels"
    )
    scans = InputMultiObject(
        traits.Either(File(exists=True), traits.List(File(exists=True))),
        requires=["target"],
        desc="each atlas's registered scan, or its channels, in the order of in_files",
    )
    method = traits.Str("auto", usedefault=True, desc="a name from `fusion methods`")
    out_file = File(
        hash_files=False,
        desc="by default consensus.nii.gz; for a table .csv, and for a surface .label.gii",
    )
    confidence = traits.Bool(False, usedefault=True, desc="write a confidence image too")
    report = traits.Bool(False, usedefault=True, desc="write an HTML report too")
    seed = traits.Int(0, usedefault=True, desc="for methods that draw random numbers")


class _FuseOutputs(TraitedSpec):
    out_file = File(exists=True, desc="the result")
    sidecar = File(exists=True, desc="its record, with the raters' figures")
    confidence = File(desc="the probability of each voxel's label")
    report = File(desc="the HTML report")


class Fuse(SimpleInterface):
    """Fuse one subject's label images, or one table."""

    input_spec, output_spec = _FuseInputs, _FuseOutputs

    def _run_interface(self, runtime: Any) -> Any:
        inputs, folder = self.inputs, Path(runtime.cwd)
        is_surface = inputs.in_files[0].lower().endswith((".gii", ".annot"))
        ending = (
            ".label.gii" if is_surface else ".nii.gz" if is_image(inputs.in_files[0]) else ".csv"
        )
        output = folder / (inputs.out_file if isdefined(inputs.out_file) else f"consensus{ending}")
        sure = "confidence.gii" if is_surface else "confidence.nii.gz"
        confidence = folder / sure if inputs.confidence else None
        report = folder / "report.html" if inputs.report else None
        fuse(
            list(inputs.in_files),
            inputs.method,
            seed=inputs.seed,
            output=output,
            extra_outputs={"confidence": confidence},
            report=report,
            **_keywords(inputs),
        )
        made = {
            "out_file": output,
            "sidecar": sidecar_path(output),
            "confidence": confidence,
            "report": report,
        }
        self._results.update({name: str(path) for name, path in made.items() if path})
        if output.suffix.lower() in ONE_FILE_ENDINGS:
            _take_in_voxels(output)
        return runtime


def _take_in_voxels(header: Path) -> None:
    """Make a header and its data file one file, since Nipype deletes what no other node takes."""
    volume = load_image(header, "", reading := Reading())
    whole = header.with_suffix(ONE_FILE_ENDINGS[header.suffix.lower()]).with_stem(f".{header.stem}")
    write_image(whole, volume.data, volume.grid)
    whole.replace(header)
    for file in set(reading.files) - {header.absolute()}:
        file.unlink()


class _ScoreInputs(_SharedInputs):
    in_file = File(exists=True, mandatory=True, desc="the result")
    truth = File(exists=True, mandatory=True, desc="what it should be")
    evaluator = traits.Str(desc="a name from `fusion methods`; by default the usual one")


class _ScoreOutputs(TraitedSpec):
    value = traits.Union(None, traits.Float(), desc="the score, or None where it is undefined")
    breakdown = traits.Dict(desc="the parts that it is made of")


class Score(SimpleInterface):
    """Measure a result against the truth."""

    input_spec, output_spec = _ScoreInputs, _ScoreOutputs

    def _run_interface(self, runtime: Any) -> Any:
        inputs = self.inputs
        found = score(inputs.in_file, inputs.truth, inputs.evaluator or None, **_keywords(inputs))
        self._results.update(value=found.value, breakdown=plain(found.breakdown))
        return runtime
