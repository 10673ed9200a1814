"""What the raters drew, and what fusing it gives."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import fusion
from fusion_boxes.files import ENDING, BoxesByImage, write_boxes
from fusion_boxes.score import BoxPair


@dataclass(frozen=True, eq=False)
class Boxes(fusion.Observation["BoxResult"]):
    """Each rater's boxes. A rater who does not list an image did not look at it."""

    kind: ClassVar[str] = "bounding boxes"
    usual_method: ClassVar[str] = "box-vote"

    by_rater: dict[str, BoxesByImage]
    as_sizes: bool = False  # how the files were written, and so how the result is


@dataclass(kw_only=True, eq=False)
class BoxResult(fusion.Result):
    extra_outputs: ClassVar[tuple[str, ...]] = ("rejected",)

    drawn: Boxes
    boxes: BoxesByImage
    rejected: BoxesByImage

    @property
    def raters(self) -> dict[str, dict[str, Any]]:
        """These figures go to the terminal, the sidecar, the report and --raters."""
        figures = {}
        for rater, own in self.drawn.by_rater.items():
            both, theirs, fused = BoxPair(own, {i: self.boxes[i] for i in own}).counts()
            figures[rater] = {
                "boxes": theirs,
                "precision": both / theirs if theirs else None,
                "recall": both / fused if fused else None,
            }
        return figures

    def summary(self) -> dict[str, Any]:
        return {"kind": "boxes", "counts": {image: len(own) for image, own in self.boxes.items()}}

    @classmethod
    def check_names(cls, path: Path, extras: dict[str, Path]) -> None:
        for target in (path, extras.get("rejected", path)):
            if not target.name.lower().endswith(ENDING):
                raise fusion.OutputError(f"{target} would hold boxes, so it must end in {ENDING}.")

    def write(self, path: Path, **extras: Path) -> None:
        write_boxes(path, self.boxes, self.drawn.as_sizes)
        if "rejected" in extras:
            write_boxes(extras["rejected"], self.rejected, self.drawn.as_sizes)
