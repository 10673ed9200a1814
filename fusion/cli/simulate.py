"""`fusion simulate`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from fusion import simulate
from fusion.cli import arguments as arg
from fusion.cli.help import Command, Group
from fusion.cli.terminal import say, showing_progress
from fusion.core.text import listed

app = typer.Typer(
    cls=Group, help="Simulate raters, with the truth to score against.", no_args_is_help=True
)

Folder = Annotated[Path, typer.Option("-o", "--output", metavar="FOLDER", help="Where to write.")]
Raters = Annotated[int, typer.Option(metavar="N", help="How many raters.")]


def _setting(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def _save(simulation: Any, folder: Path) -> None:
    say(f"Wrote {listed(path.name for path in simulation.save(folder))} in {folder}.")


def _choice(help: str) -> Any:
    return typer.Option(parser=str, metavar="NAME", help=help)


def _run(function: Callable[..., Any], folder: Path, **settings: Any) -> None:
    _save(function(**settings), folder)


@app.command(cls=Command)
def volumes(
    folder: Folder,
    model: Annotated[Any, _choice("warped, voxelwise or boundary.")] = "warped",
    raters: Raters = 5,
    truth: Annotated[Path | None, _setting("IMAGE", "Rate this instead of a phantom.")] = None,
    shape: Annotated[str | None, _setting("X,Y[,Z]", "The phantom's; 64,64,48 by default.")] = None,
    labels: Annotated[
        int | None, _setting("N", "The phantom's, with background; 6 by default.")
    ] = None,
    accuracy: Annotated[
        str | None, _setting("A,...", "For all raters or each; 0.93 voxelwise, 0.8 boundary.")
    ] = None,
    displacement: Annotated[
        str | None, _setting("D,...", "The warps' typical shift in voxels; 1 by default.")
    ] = None,
    coverages: Annotated[
        int | None, _setting("N", "Share out the slices so that each is labelled N times.")
    ] = None,
    training: Annotated[
        bool, typer.Option("--training", help="Raters also label a second image of known truth.")
    ] = False,
    scans: Annotated[
        bool, typer.Option("--scans", help="Make atlases with scans, and a target scan.")
    ] = False,
    seed: arg.Seed = 0,
) -> None:
    """Label images: truth.nii.gz and one for each rater.

    \b
    Examples:
      fusion simulate volumes -o example
      fusion simulate volumes --model boundary --truth atlas.nii.gz -o example
      fusion simulate volumes --raters 12 --coverages 3 --training -o study
      fusion simulate volumes --scans -o atlases
    """
    with showing_progress():
        simulation = simulate.volumes(
            model,
            raters=raters,
            truth=truth,
            shape=arg.parse_numbers(shape, int, "--shape"),
            labels=labels,
            accuracy=arg.parse_numbers(accuracy, float, "--accuracy"),
            displacement=arg.parse_numbers(displacement, float, "--displacement"),
            coverages=coverages,
            training=training,
            scans=scans,
            seed=seed,
        )
    _save(simulation, folder)
    if simulation.unlabelled is not None:
        say(f"Fuse them with --unlabelled {simulation.unlabelled}.")


@app.command(cls=Command)
def ratings(
    folder: Folder,
    items: Annotated[int, _setting("N", "How many items.")] = 300,
    raters: Raters = 20,
    labels: Annotated[int, _setting("N", "How many classes.")] = 3,
    per_item: Annotated[int, _setting("N", "How many raters label each item.")] = 5,
    accuracy: Annotated[float, _setting("A", "The raters' mean accuracy.")] = 0.7,
    known: Annotated[int, _setting("N", "Also write known.csv, with N items' truth.")] = 0,
    seed: arg.Seed = 0,
) -> None:
    """A crowd's table: ratings.csv and truth.csv.

    \b
    Example:
      fusion simulate ratings --items 1000 --raters 50 -o crowd
    """
    _run(simulate.ratings, **locals())


@app.command(cls=Command)
def clicks(
    folder: Folder,
    scene: Annotated[Any, _choice("malaria (with artefacts), thesis or paper.")] = "malaria",
    images: Annotated[int, _setting("N", "How many images.")] = 3,
    raters: Raters = 25,
    objects: Annotated[int | None, _setting("N", "In each image; 15 by default.")] = None,
    artefacts: Annotated[int | None, _setting("N", "In each image; as many as objects.")] = None,
    scatter: Annotated[float | None, _setting("SD", "Of clicks round an object.")] = None,
    sensitivity: Annotated[float | None, _setting("S", "The raters' mean; 0.7 by default.")] = None,
    seed: arg.Seed = 0,
) -> None:
    """A crowd's clicks: clicks.csv, images.csv and truth.csv.

    \b
    Example:
      fusion simulate clicks --scene thesis --raters 50 -o crowd
    """
    _run(simulate.clicks, **locals())


@app.command(cls=Command)
def clusters(
    folder: Folder,
    layout: Annotated[Any, _choice("easy, unbalanced, overlapped or mixed.")] = "easy",
    points: Annotated[int, _setting("N", "How many inliers.")] = 600,
    outliers: Annotated[float, _setting("SHARE", "Outliers added for each inlier.")] = 0.5,
    seed: arg.Seed = 0,
) -> None:
    """Clusters among outliers: points.csv, truth.csv and centres.csv.

    \b
    Example:
      fusion simulate clusters --layout mixed --outliers 0.2 -o mixed
    """
    _run(simulate.clusters, **locals())


@app.command(cls=Command)
def audiovisual(
    folder: Folder,
    scene: Annotated[
        Any, _choice("fake-speaker, moving-speakers or cocktail-party.")
    ] = "cocktail-party",
    segments: Annotated[int | None, _setting("N", "How many, each 0.4 s long.")] = None,
    reverberation: Annotated[float, _setting("SHARE", "Of sounds that come from elsewhere.")] = 0.3,
    missed: Annotated[float | None, _setting("SHARE", "Of faces that are not found.")] = None,
    seed: arg.Seed = 0,
) -> None:
    """Located sounds and lips: points.csv and truth.csv.

    \b
    Example:
      fusion simulate audiovisual --scene fake-speaker -o scene
    """
    _run(simulate.audiovisual, **locals())
