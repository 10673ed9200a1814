"""The file format: a JSON object that gives each image a list of boxes, of four numbers each."""

import json
from pathlib import Path

import numpy as np

import fusion

ENDING = ".boxes.json"
BoxesByImage = dict[str, np.ndarray]  # each (boxes, 4): left, top, right, bottom


def read_boxes(path: Path, as_sizes: bool) -> BoxesByImage:
    """Read a file of boxes. With `as_sizes`, a box's last two numbers are its width and height."""
    record = json.loads(path.read_bytes())  # Fusion reports a parser's error as damage
    if not isinstance(record, dict):
        raise fusion.InputError(f"{path} must give each image a list of boxes.")
    boxes_by_image = {}
    for image, listed in record.items():
        try:
            boxes = np.array(listed, float).reshape(len(listed), 4)
        except (TypeError, ValueError):
            raise fusion.InputError(f"{path}, {image}: a box must be four numbers.") from None
        if as_sizes:
            boxes[:, 2:] += boxes[:, :2]
        if not (np.isfinite(boxes).all() and np.all(boxes[:, 2:] > boxes[:, :2])):
            raise fusion.InputError(
                f"{path}, {image}: a box has no area. For x, y, width, height, add --box-sizes."
            )
        boxes_by_image[image] = boxes
    return boxes_by_image


def write_boxes(path: Path, boxes: BoxesByImage, as_sizes: bool) -> None:
    """Write boxes in the form that `read_boxes` reads."""
    record = {}
    for image, corners in boxes.items():
        numbers = corners.copy()
        if as_sizes:
            numbers[:, 2:] -= numbers[:, :2]
        record[image] = numbers.tolist()
    path.write_text(json.dumps(record), encoding="ascii")
