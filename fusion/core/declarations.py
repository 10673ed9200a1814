"""What kinds of input, image formats and registration engines declare about themselves.

The registry needs only these declarations. What each does is defined where the files and results
are known: in `fusion.kinds.kind`, `fusion.formats.images.image_format` and
`fusion.kinds.libraries.engine`.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from fusion.core.interfaces import Observation
from fusion.core.result import ResultBase


@dataclass(frozen=True)
class Flag:
    """Something that the user says about the data: a command-line flag and a Python keyword.

    Attributes:
        name: The Python keyword. The command line has hyphens for its underscores.
        type: `bool` for a switch; `int`, `float`, `str`, a `Literal`, `list[str]` or a `dict`;
            `Path` for a file that is an input; `object` for a path or the same data in memory.
        help: A sentence for `--help`.
        metavar: What stands for the value in the help.
        panel: The heading that the help lists the flag under.
        aliases: Other spellings.
        above: A number must be greater than this.
        at_least: A number must be at least this.
        repeatable: The command line takes the flag several times, and gives a list. Its type must
            be `object`. A flag of type `list[str]` can be repeated without this.
        fuse_only: The flag concerns one run of `fuse`, so `compare` and studies do not take it.
        describes_truth: `compare` hands the flag on to scoring, if the kind scores with it.
        guides_fusion: It helps a method, and says nothing about how to read the raters' answers.
            So `agree` does not take it.

    Example:
        >>> import fusion
        >>> fusion.Flag("pixel_size", float, "The width of a pixel, in mm.", "MM", above=0).name
        'pixel_size'
    """

    name: str
    type: Any
    help: str
    metavar: str | None = None
    _: KW_ONLY
    panel: str = "Input"
    aliases: tuple[str, ...] = ()
    above: float | None = None
    at_least: float | None = None
    repeatable: bool = False
    fuse_only: bool = False
    describes_truth: bool = True
    guides_fusion: bool = False


class KindDeclaration:
    """The attributes that a `Kind` sets."""

    #: A plural noun, for messages.
    name: ClassVar[str] = "a plugin's own kind of input"
    #: The class of what the kind reads.
    observation: ClassVar[type[Observation]] = Observation
    #: The subclass of `Result` that fusing gives.
    result: ClassVar[type[ResultBase]]
    #: The types that the observation's `reduced()` leads to.
    reduces_to: ClassVar[tuple[type[Observation], ...]] = ()
    #: How the names of its files end, in lower case and from the dot.
    endings: ClassVar[tuple[str, ...]] = ()
    #: The flags that it honours in `fuse` and `compare`. Others are refused.
    flags: ClassVar[tuple[Flag, ...]] = ()
    #: The flags that it honours in `score`.
    score_flags: ClassVar[tuple[Flag, ...]] = ()
    #: The help for each of the result's `extra_outputs`, which become flags of `fuse`.
    output_help: ClassVar[Mapping[str, str]] = {}
    #: The columns that a kind of table needs, as in "rater,start,end for intervals". The message
    #: about an unknown table lists these, and a kind that has them also takes --columns.
    table_help: ClassVar[str] = ""
    #: Kinds are asked to recognise inputs from the lowest number up. The built-in ones have 10 to
    #: 60, so by default a plugin's kind is asked first.
    precedence: int = 0
    #: Whether `report` can draw on a --background.
    takes_background: ClassVar[bool] = False
    #: Whether the output may be a folder.
    writes_folder: ClassVar[bool] = False
    #: Whether it reads the images that a method's `InputImage` options name.
    takes_images: ClassVar[bool] = False
    #: Whether a result can be scored only against a truth.
    needs_truth: ClassVar[bool] = True


class DeferredKind(KindDeclaration):
    """The declarations of a kind whose code is imported only once it is needed.

    It has no `observation` and no `result`. Its `output_help` names all its extra outputs.
    """

    #: The kind's class, as "module:Class".
    implementation: ClassVar[str]


def extra_output_names(kind: KindDeclaration) -> tuple[str, ...]:
    """Name a kind's extra outputs, without importing a deferred kind's code."""
    if isinstance(kind, DeferredKind):
        return tuple(kind.output_help)
    return tuple(kind.result.extra_outputs)


class FormatDeclaration:
    """The attributes that an `ImageFormat` sets."""

    #: The format's name, for messages.
    name: ClassVar[str]
    #: How the names of its files end, in lower case and from the dot.
    endings: ClassVar[tuple[str, ...]]
    #: The endings, among those, that keep the header and the voxels in separate files.
    paired_endings: ClassVar[tuple[str, ...]] = ()
    #: Whether its files record where the voxels lie, so that a grid's `affine` must come back.
    keeps_geometry: ClassVar[bool] = True
    #: The ending to use for an image of fractions, if this format holds only labels.
    fractions_ending: ClassVar[str | None] = None


class EngineDeclaration:
    """The attributes that a `RegistrationEngine` sets."""

    #: What the user gives to --registration.
    name: ClassVar[str]
