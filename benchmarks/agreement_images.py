"""The whole of `fusion agree` on label images, beside STAPLE and the surface distances.

The limit is twice the command `fusion fuse -m staple`, plus the time that the evaluator
`hausdorff-95` takes on every pair of raters, with the images already in memory. `agree` also gives
the surface Dice, and the limit allows nothing for that.
"""

import tempfile
from itertools import combinations
from pathlib import Path

from measure import FUSION, in_turns, row, table, timed

import fusion
from fusion import simulate
from fusion.kinds.images.score import Hausdorff95, ImagePair, SurfaceOptions

BRAIN = (182, 218, 182)
#: The shape, the labels with the background, the raters and the images of each input.
INPUTS = [
    ((512, 512), 2, 3, 1),
    (BRAIN, 2, 2, 1),
    (BRAIN, 2, 5, 1),
    (BRAIN, 100, 2, 1),
    (BRAIN, 100, 5, 1),
    ((96, 96, 96), 20, 15, 1),
    ((64, 64, 64), 4, 4, 30),
]
REPEATS = 3


def write_inputs(images, folder):
    """Save the simulated images, and return the command's inputs: files, or a study's table."""
    rows = ["image,rater,path"]
    for number, image in enumerate(images):
        _truth, *files = image.save(folder / str(number))
        rows += [
            f"{number},{rater},{file}" for rater, file in zip(image.raters, files, strict=True)
        ]
    if len(images) == 1:
        return files
    (folder / "study.csv").write_text("\n".join(rows))
    return [folder / "study.csv"]


def surface_distances(images):
    """Measure the distances of every pair of raters, as `fusion score` does."""
    for image in images:
        for first, second in combinations(image.raters.values(), 2):
            pair = ImagePair(first, second, grid=fusion.Grid(first.shape))
            Hausdorff95().evaluate(pair, SurfaceOptions())


def measure(shape, labels, raters, n_images, folder):
    """Print one input's row. The three take turns, and each one's shortest time counts."""
    images = [
        simulate.volumes(shape=shape, labels=labels, raters=raters, seed=seed)
        for seed in range(n_images)
    ]
    inputs = write_inputs(images, folder)
    turns = []
    for turn in range(REPEATS):
        # Each turn has a new output, or a study would be found up to date.
        fused = folder / (f"fused{turn}.nii.gz" if n_images == 1 else f"fused{turn}")
        commands = {
            "agree": [*FUSION, "agree", *inputs, "-o", folder / "agreement.csv"],
            "staple": [*FUSION, "fuse", *inputs, "-m", "staple", "-o", fused],
        }
        runs = in_turns(commands, 1)
        distances, _ = timed(lambda: surface_distances(images), 1)
        turns.append((runs["agree"][0], runs["staple"][0], distances, runs["agree"][1]))
    agree, staple, distances, megabytes = (min(column) for column in zip(*turns, strict=True))
    size = " × ".join(map(str, shape))
    times = [f"{seconds:.2f}" for seconds in (agree, staple, distances)]
    share = f"{agree / (2 * staple + distances):.2f}"
    row(size, labels, raters, n_images, *times, share, round(megabytes))


if __name__ == "__main__":
    table(
        *("Voxels", "Labels", "Raters", "Images"),
        *("`agree`, s", "`staple`, s", "Distances, s", "Share of the limit", "Peak MB"),
    )
    for described in INPUTS:
        with tempfile.TemporaryDirectory() as scratch:
            measure(*described, Path(scratch))
