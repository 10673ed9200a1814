"""The files that make a folder of fused images a BIDS derivative."""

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
from fusion.formats.images.legend import Legend
from fusion.formats.tables.writing import write_table
from fusion.version import __version__

_DESCRIPTION = "dataset_description.json"
LABELS = "dseg.tsv"
_GENERATOR = "Fusion"
_NOT_BIDS = ("fusion.json", "summary.csv", "*.html", "*.csv", "*_confidence.nii.gz")


def check_derivative_folder(folder: Path) -> None:
    """It must be empty or an earlier result, since a derivative's files have fixed names."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        if json.loads((folder / _DESCRIPTION).read_bytes())["GeneratedBy"][0]["Name"] == _GENERATOR:
            return
    if folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise OutputError(f"{folder} holds files that Fusion did not write. Name a new folder.")


def label_name(label: Any, legends: Mapping[int, Legend]) -> str:
    name = (
        legends[label].name
        if label in legends
        else "Background"
        if label == BACKGROUND
        else f"label{label}"
    )
    return " ".join(name.split())


def write_json(path: Path, record: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(record, indent=2) + "\n", encoding="ascii")


def write_dataset(
    folder: Path,
    datasets: Mapping[str, Path],
    method: str,
    labels: Sequence[Any],
    tables: Mapping[str, Mapping[int, Legend]],
) -> None:
    """What the user has added to an earlier result's description and .bidsignore is kept.

    `tables` has the names of each seg- entity's labels, or under "" those of all images.
    """
    earlier, ignored = {}, []
    with suppress(OSError, ValueError):
        earlier = json.loads((folder / _DESCRIPTION).read_bytes())
    with suppress(OSError, ValueError):
        ignored = (folder / ".bidsignore").read_text(encoding="utf-8").splitlines()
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
    with Outputs() as outputs:
        write_json(outputs.stage(folder / _DESCRIPTION), description)
    # Second, so that a run killed in between leaves a folder that we know for ours.
    with Outputs() as outputs:
        for seg, legends in tables.items():
            others = {label for table in tables.values() for label in table} - {
                *legends,
                BACKGROUND,
            }
            columns = _label_columns([label for label in labels if label not in others], legends)
            write_table(outputs.stage(folder / (f"seg-{seg}_{LABELS}" if seg else LABELS)), columns)
        lines = dict.fromkeys([*ignored, *_NOT_BIDS])
        outputs.stage(folder / ".bidsignore").write_text("\n".join(lines) + "\n", encoding="utf-8")


def _label_columns(labels: list[Any], legends: Mapping[int, Legend]) -> dict[str, list[Any]]:
    columns = {"index": labels, "name": [label_name(label, legends) for label in labels]}
    if any(legend.color for legend in legends.values()):
        columns["color"] = [(v in legends and legends[v].color) or "n/a" for v in labels]
    return columns


def _link(dataset: Path, folder: Path) -> str:
    try:
        return quote(Path(os.path.relpath(dataset.resolve(), folder.resolve())).as_posix())
    except ValueError:  # on another drive
        return dataset.as_uri()
