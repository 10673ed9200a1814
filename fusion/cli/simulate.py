"""The commands under `fusion simulate`, one for each function of `fusion.simulate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fusion import simulate
from fusion.cli import arguments
from fusion.cli.help import Command, Group
from fusion.cli.terminal import say, showing_progress
from fusion.core.text import listed

app = typer.Typer(
    cls=Group, help="Simulate raters, with the truth to score against.", no_args_is_help=True
)

Folder = Annotated[
    Path, typer.Option("-o", "--output", metavar="FOLDER", help="The folder to write the files in.")
]
Raters = Annotated[int, typer.Option(metavar="N", help="The number of raters.")]


def _option(metavar: str, help: str) -> Any:
    """Declare an option that is spelt as its parameter is."""
    return typer.Option(metavar=metavar, help=help)


def _choice(help: str) -> Any:
    """Declare an option that takes one of several names. The simulation checks it, not typer."""
    return typer.Option(parser=str, metavar="NAME", help=help)


def _save(simulation: simulate.SimulatedTables | simulate.SimulatedVolumes, folder: Path) -> None:
    paths = simulation.save(folder)
    say(f"Wrote {listed(path.name for path in paths)} in {folder}.")


_MODEL = _choice("How the raters err: warped, voxelwise or boundary.")
_TRUTH = _option("IMAGE", "A label image for the raters to label. The default is a phantom.")
_SHAPE = _option("X,Y[,Z]", "The phantom's size in voxels. The default is 64,64,48.")
_PHANTOM_LABELS = _option(
    "N", "The number of labels in the phantom, counting the background. The default is 6."
)
_ACCURACIES = _option(
    "A,...",
    "One accuracy for all raters, or one for each. The default is 0.93 for the voxelwise model, "
    "and 0.8 for the boundary model.",
)
_DISPLACEMENTS = _option(
    "D,...",
    "The typical shift of a warp in voxels: one for all raters, or one for each. The default is 1.",
)
_COVERAGES = _option(
    "N",
    "Share the slices among the raters, so that each slice is labelled N times. By default, every "
    "rater labels every slice.",
)
_TRAINING = typer.Option(
    "--training", help="Have the raters also label a second image, whose truth is known."
)
_SCANS = typer.Option("--scans", help="Make atlases with scans, and a target scan.")
_UNREGISTERED = typer.Option(
    "--unregistered", help="Make atlases with scans, each in its own space, for --register."
)


@app.command(cls=Command)
def volumes(
    folder: Folder,
    model: Annotated[Any, _MODEL] = "warped",
    raters: Raters = 5,
    truth: Annotated[Path | None, _TRUTH] = None,
    shape: Annotated[str | None, _SHAPE] = None,
    labels: Annotated[int | None, _PHANTOM_LABELS] = None,
    accuracy: Annotated[str | None, _ACCURACIES] = None,
    displacement: Annotated[str | None, _DISPLACEMENTS] = None,
    coverages: Annotated[int | None, _COVERAGES] = None,
    training: Annotated[bool, _TRAINING] = False,
    scans: Annotated[bool, _SCANS] = False,
    unregistered: Annotated[bool, _UNREGISTERED] = False,
    seed: arguments.Seed = 0,
) -> None:
    """Simulate label images: truth.nii.gz and one for each rater.

    \b
    Examples:
      fusion simulate volumes -o example
      fusion simulate volumes --model boundary --truth atlas.nii.gz -o example
      fusion simulate volumes --raters 12 --coverages 3 --training -o study
      fusion simulate volumes --scans -o atlases
      fusion simulate volumes --unregistered -o library
    """
    with showing_progress():
        simulation = simulate.volumes(
            model,
            raters=raters,
            truth=truth,
            shape=arguments.parse_numbers(shape, int, "--shape"),
            labels=labels,
            accuracy=arguments.parse_numbers(accuracy, float, "--accuracy"),
            displacement=arguments.parse_numbers(displacement, float, "--displacement"),
            coverages=coverages,
            training=training,
            scans=scans,
            unregistered=unregistered,
            seed=seed,
        )
    _save(simulation, folder)
    if simulation.unlabelled is not None:
        say(f"Fuse them with --unlabelled {simulation.unlabelled}.")


@app.command(cls=Command)
def ratings(
    folder: Folder,
    items: Annotated[int, _option("N", "The number of items.")] = 300,
    raters: Raters = 20,
    labels: Annotated[int, _option("N", "The number of classes.")] = 3,
    per_item: Annotated[int, _option("N", "The number of raters who label each item.")] = 5,
    accuracy: Annotated[float, _option("A", "The raters' mean accuracy.")] = 0.7,
    known: Annotated[int, _option("N", "Also write known.csv, with the truth of N items.")] = 0,
    seed: arguments.Seed = 0,
) -> None:
    """Simulate a crowd's table: ratings.csv and truth.csv.

    \b
    Example:
      fusion simulate ratings --items 1000 --raters 50 -o crowd
    """
    simulation = simulate.ratings(
        items=items,
        raters=raters,
        labels=labels,
        per_item=per_item,
        accuracy=accuracy,
        known=known,
        seed=seed,
    )
    _save(simulation, folder)


_CLICK_SCENE = _choice("The scene: malaria (which has artefacts), thesis or paper.")
_OBJECTS = _option(
    "N", "The number of objects in each image. The default is 15. The paper scene always has 10."
)
_ARTEFACTS = _option(
    "N", "The number of artefacts in each malaria image. The default is the number of objects."
)
_SCATTER = _option(
    "SD",
    "The standard deviation of clicks round an object, along each axis. The default depends on "
    "the scene.",
)
_SENSITIVITY = _option(
    "S", "The raters' mean chance of clicking an object, in the malaria scene. The default is 0.7."
)


@app.command(cls=Command)
def clicks(
    folder: Folder,
    scene: Annotated[Any, _CLICK_SCENE] = "malaria",
    images: Annotated[int, _option("N", "The number of images.")] = 3,
    raters: Raters = 25,
    objects: Annotated[int | None, _OBJECTS] = None,
    artefacts: Annotated[int | None, _ARTEFACTS] = None,
    scatter: Annotated[float | None, _SCATTER] = None,
    sensitivity: Annotated[float | None, _SENSITIVITY] = None,
    seed: arguments.Seed = 0,
) -> None:
    """Simulate a crowd's clicks: clicks.csv, images.csv and truth.csv.

    \b
    Example:
      fusion simulate clicks --scene thesis --raters 50 -o crowd
    """
    simulation = simulate.clicks(
        scene,
        images=images,
        raters=raters,
        objects=objects,
        artefacts=artefacts,
        scatter=scatter,
        sensitivity=sensitivity,
        seed=seed,
    )
    _save(simulation, folder)


_LAYOUT = _choice("How the clusters lie: easy, unbalanced, overlapped or mixed.")


@app.command(cls=Command)
def clusters(
    folder: Folder,
    layout: Annotated[Any, _LAYOUT] = "easy",
    points: Annotated[int, _option("N", "The number of inliers.")] = 600,
    outliers: Annotated[float, _option("SHARE", "The number of outliers for each inlier.")] = 0.5,
    seed: arguments.Seed = 0,
) -> None:
    """Simulate clusters among outliers: points.csv, truth.csv and centres.csv.

    \b
    Example:
      fusion simulate clusters --layout mixed --outliers 0.2 -o mixed
    """
    simulation = simulate.clusters(layout, points=points, outliers=outliers, seed=seed)
    _save(simulation, folder)


_SPEAKER_SCENE = _choice("The scene: fake-speaker, moving-speakers or cocktail-party.")
_SEGMENTS = _option(
    "N", "The number of segments, each 0.4 s long. The default depends on the scene."
)
_REVERBERATION = _option("SHARE", "The share of sounds that do not come from a speaker's position.")
_MISSED = _option(
    "SHARE", "The share of faces that are not found. The default depends on the scene."
)


@app.command(cls=Command)
def audiovisual(
    folder: Folder,
    scene: Annotated[Any, _SPEAKER_SCENE] = "cocktail-party",
    segments: Annotated[int | None, _SEGMENTS] = None,
    reverberation: Annotated[float, _REVERBERATION] = 0.3,
    missed: Annotated[float | None, _MISSED] = None,
    seed: arguments.Seed = 0,
) -> None:
    """Simulate the positions of sounds and lips: points.csv and truth.csv.

    \b
    Example:
      fusion simulate audiovisual --scene fake-speaker -o scene
    """
    simulation = simulate.audiovisual(
        scene, segments=segments, reverberation=reverberation, missed=missed, seed=seed
    )
    _save(simulation, folder)
