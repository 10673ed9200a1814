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
    """The boxes that were kept in each image, and those that too few raters drew."""

    extra_outputs: ClassVar[tuple[str, ...]] = ("rejected",)

    drawn: Boxes
    boxes: BoxesByImage
    rejected: BoxesByImage

    @property
    def raters(self) -> dict[str, dict[str, Any]]:
        """Each rater's figures, which go to the terminal, the sidecar, the report and --raters."""
        figures = {}
        for rater, rater_boxes in self.drawn.by_rater.items():
            fused_boxes = {image: self.boxes[image] for image in rater_boxes}
            matched, drawn, fused = BoxPair(rater_boxes, fused_boxes).counts()
            figures[rater] = {
                "boxes": drawn,
                "precision": matched / drawn if drawn else None,
                "recall": matched / fused if fused else None,
            }
        return figures

    def summary(self) -> dict[str, Any]:
        counts = {image: len(boxes) for image, boxes in self.boxes.items()}
        return {"kind": "boxes", "counts": counts}

    @classmethod
    def check_names(cls, path: Path, extras: dict[str, Path]) -> None:
        for target in (path, extras.get("rejected", path)):
            if not target.name.lower().endswith(ENDING):
                raise fusion.OutputError(f"{target} would hold boxes, so it must end in {ENDING}.")

    def write(self, path: Path, **extras: Path) -> None:
        write_boxes(path, self.boxes, self.drawn.as_sizes)
        if "rejected" in extras:
            write_boxes(extras["rejected"], self.rejected, self.drawn.as_sizes)
