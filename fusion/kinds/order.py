"""The built-in kinds, in the order in which they are asked whether they recognise an input.

The first kind that says yes takes the input. So a kind that looks for something particular must
come before one that would take the same input for a looser reason.

A plugin's kind joins in by its own `precedence`. The default, 0, puts it before all of these, and a
higher number puts it among them. Released plugins may rely on the numbers, so do not change them.
"""

from fusion.core.declarations import KindDeclaration
from fusion.kinds.atlases.kind import AtlasesKind
from fusion.kinds.clicks.kind import ClicksKind
from fusion.kinds.features.kind import FeaturesKind
from fusion.kinds.images.kind import ImagesKind
from fusion.kinds.kind import Kind
from fusion.kinds.label_studies.kind import LabelStudiesKind
from fusion.kinds.landmarks.kind import LandmarksKind
from fusion.kinds.numbers.kind import NumbersKind
from fusion.kinds.probabilities.kind import ProbabilitiesKind
from fusion.kinds.ratings.kind import RatingsKind
from fusion.kinds.sets.kind import SetsKind
from fusion.kinds.speakers.kind import SpeakersKind
from fusion.kinds.structures.kind import StructuresKind
from fusion.kinds.studies.kind import StudiesKind

_ORDER: tuple[tuple[int, type[Kind]], ...] = (
    # Tables of points come first, since they may also have the columns of a table of ratings.
    # Landmarks are points with names, and would otherwise pass for clicks with classes.
    (10, LandmarksKind),
    (12, ClicksKind),
    # Audio-visual points are rows of numbers, and would otherwise pass for features.
    (20, SpeakersKind),
    # Features are taken only if a clustering method is chosen, or --data says so. That choice must
    # win over what the columns or an array look like.
    (30, FeaturesKind),
    # These three take the same tables, and --answers tells them apart. They come before studies,
    # since a table with both `label` and `path` holds ratings of files.
    (40, RatingsKind),
    (42, NumbersKind),
    (43, SetsKind),
    # With --soft, images are probabilities, whatever else they look like.
    (48, ProbabilitiesKind),
    # Folders, and tables of paths. Each case is then put to the kinds in this same order.
    (50, StudiesKind),
    (51, LabelStudiesKind),  # It recognises nothing: StudiesKind hands it its studies.
    # Label images with something more: scans, or structures that overlap. Looking for overlaps
    # means reading the files, so it comes after the kinds that need only look at a flag.
    (55, AtlasesKind),
    (58, StructuresKind),
    # Last, since it takes arrays and lists of any sort.
    (60, ImagesKind),
)


def built_in_kinds() -> list[KindDeclaration]:
    """Make each built-in kind, with its place in the order as its `precedence`."""
    kinds: list[KindDeclaration] = []
    for precedence, kind_class in _ORDER:
        kind = kind_class()
        kind.precedence = precedence
        kinds.append(kind)
    return kinds
