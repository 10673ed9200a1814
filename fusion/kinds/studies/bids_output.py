"""Write the files that make a folder of fused images a BIDS derivative."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from fusion.core.errors import OutputError
from fusion.core.ratings import BACKGROUND
from fusion.files.outputs import Outputs
from fusion.files.sidecar import sidecar_path
from fusion.formats.images.legend import Legend
from fusion.formats.tables.writing import write_table
from fusion.kinds.studies.plan import RESULT
from fusion.version import __version__

LABEL_TABLE = "dseg.tsv"

_DESCRIPTION = "dataset_description.json"
_GENERATOR = "Fusion"
# Fusion's own files, which a BIDS validator is told to ignore.
_NOT_BIDS = ("fusion.json", "summary.csv", "*.html", "*.csv", "*_confidence.nii.gz")


def check_derivative_folder(folder: Path) -> None:
    """Refuse a folder unless it is new, empty or an earlier result, as BIDS fixes files' names."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        description = json.loads((folder / _DESCRIPTION).read_bytes())
        if description["GeneratedBy"][0]["Name"] == _GENERATOR:
            return
    if folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise OutputError(f"{folder} holds files that Fusion did not write. Name a new folder.")


def write_description(folder: Path, datasets: Mapping[str, Path], method: str) -> None:
    """Write dataset_description.json and .bidsignore, keeping what the user has added to them.

    Args:
        folder: The derivative's folder.
        datasets: The raters' folders, by their names in BIDS URIs.
        method: The name of the fusion method.
    """
    earlier: dict[str, Any] = {}
    with suppress(OSError, ValueError):
        earlier = json.loads((folder / _DESCRIPTION).read_bytes())
    links = {name: _link(path, folder) for name, path in sorted(datasets.items())}
    description = {
        "Name": "Fused segmentations",
        "BIDSVersion": "1.10.0",
        **earlier,
        "DatasetType": "derivative",
        "GeneratedBy": [
            {"Name": _GENERATOR, "Version": __version__, "Description": f"Method: {method}"}
        ],
        "DatasetLinks": {**earlier.get("DatasetLinks", {}), **links},
    }
    # This goes first and alone, so that a run that is killed leaves a folder we know for ours.
    with Outputs() as outputs:
        _write_json(outputs.stage(folder / _DESCRIPTION), description)

    ignored = []
    with suppress(OSError, ValueError):
        ignored = (folder / ".bidsignore").read_text(encoding="utf-8").splitlines()
    lines = dict.fromkeys([*ignored, *_NOT_BIDS])
    with Outputs() as outputs:
        outputs.stage(folder / ".bidsignore").write_text("\n".join(lines) + "\n", encoding="utf-8")


def write_label_tables(
    folder: Path, labels: Sequence[Any], legends_by_seg: Mapping[str, Mapping[int, Legend]]
) -> None:
    """Write the dseg.tsv files that name the labels.

    Args:
        folder: The derivative's folder.
        labels: Every value that the images may hold.
        legends_by_seg: The labels' names for each seg- entity, or under "" for all images.
    """
    named_anywhere = {label for legends in legends_by_seg.values() for label in legends}
    with Outputs() as outputs:
        for seg, legends in legends_by_seg.items():
            of_other_segs = named_anywhere - {*legends, BACKGROUND}
            its_labels = [label for label in labels if label not in of_other_segs]
            name = f"seg-{seg}_{LABEL_TABLE}" if seg else LABEL_TABLE
            write_table(outputs.stage(folder / name), _label_columns(its_labels, legends))


def case_sidecars(targets: Mapping[str, Path]) -> dict[str, Path]:
    """Return the path of the BIDS sidecar of each of a case's outputs that has one."""
    return {
        output: sidecar_path(targets[output])
        for output in (RESULT, "probabilities")
        if output in targets
    }


def stage_case_sidecars(
    outputs: Outputs,
    targets: Mapping[str, Path],
    metadata: Mapping[str, Any],
    summary: Mapping[str, Any],
) -> None:
    """Write a case's BIDS sidecars among its outputs. `summary` is that of the case's result."""
    for output, path in case_sidecars(targets).items():
        record = {"Description": "The consensus of several raters.", **metadata}
        if output == "probabilities":
            legends = {label: Legend(**about) for label, about in summary.get("legend", {}).items()}
            labels = summary.get("probability_classes", ())
            record["LabelMap"] = [_label_name(label, legends) for label in labels]
        _write_json(outputs.stage(path), record)


def _label_name(label: Any, legends: Mapping[int, Legend]) -> str:
    if label in legends:
        return " ".join(legends[label].name.split())
    return "Background" if label == BACKGROUND else f"label{label}"


def _label_columns(labels: list[Any], legends: Mapping[int, Legend]) -> dict[str, list[Any]]:
    columns = {"index": labels, "name": [_label_name(label, legends) for label in labels]}
    colours = {label: legend.color for label, legend in legends.items() if legend.color}
    if colours:
        columns["color"] = [colours.get(label, "n/a") for label in labels]
    return columns


def _write_json(path: Path, record: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(record, indent=2) + "\n", encoding="ascii")


def _link(dataset: Path, folder: Path) -> str:
    """Return the URI of a rater's dataset, relative to the derivative's folder if possible."""
    try:
        return quote(Path(os.path.relpath(dataset.resolve(), folder.resolve())).as_posix())
    except ValueError:  # They are on different drives.
        return dataset.as_uri()
