"""The built-in kinds, in the order in which they are asked whether they recognise an input.

The first kind that says yes takes the input. So a kind that looks for something particular must
come before one that would take the same input for a looser reason.

A plugin's kind joins in by its own `precedence`. The default, 0, puts it before all of these, and a
higher number puts it among them. Released plugins may rely on the numbers, so do not change them.
"""

from fusion.core.declarations import KindDeclaration
from fusion.kinds.atlases.declaration import AtlasesDeclaration
from fusion.kinds.clicks.declaration import ClicksDeclaration
from fusion.kinds.features.declaration import FeaturesDeclaration
from fusion.kinds.images.declaration import ImagesDeclaration
from fusion.kinds.label_studies.declaration import LabelStudiesDeclaration
from fusion.kinds.landmarks.declaration import LandmarksDeclaration
from fusion.kinds.libraries.declaration import LibrariesDeclaration
from fusion.kinds.numbers.declaration import NumbersDeclaration
from fusion.kinds.probabilities.declaration import ProbabilitiesDeclaration
from fusion.kinds.ratings.declaration import RatingsDeclaration
from fusion.kinds.sets.declaration import SetsDeclaration
from fusion.kinds.speakers.declaration import SpeakersDeclaration
from fusion.kinds.structures.declaration import StructuresDeclaration
from fusion.kinds.studies.declaration import StudiesDeclaration

_ORDER: tuple[tuple[int, type[KindDeclaration]], ...] = (
    # Tables of points come first, since they may also have the columns of a table of ratings.
    # Landmarks are points with names, and would otherwise pass for clicks with classes.
    (10, LandmarksDeclaration),
    (12, ClicksDeclaration),
    # Audio-visual points are rows of numbers, and would otherwise pass for features.
    (20, SpeakersDeclaration),
    # Features are taken only if a clustering method is chosen, or --data says so. That choice must
    # win over what the columns or an array look like.
    (30, FeaturesDeclaration),
    # These three take the same tables, and --answers tells them apart. They come before studies,
    # since a table with both `label` and `path` holds ratings of files.
    (40, RatingsDeclaration),
    (42, NumbersDeclaration),
    (43, SetsDeclaration),
    # With --soft, images are probabilities, whatever else they look like.
    (48, ProbabilitiesDeclaration),
    # Folders, and tables of paths. Each case is then put to the kinds in this same order.
    (50, StudiesDeclaration),
    (51, LabelStudiesDeclaration),  # It recognises nothing: the kind above hands studies on to it.
    # Label images with something more: scans, or structures that overlap. Looking for overlaps
    # means reading the files, so it comes after the kinds that need only look at a flag.
    (54, LibrariesDeclaration),
    (55, AtlasesDeclaration),
    (58, StructuresDeclaration),
    # Last, since it takes arrays and lists of any sort.
    (60, ImagesDeclaration),
)


def built_in_kinds() -> list[KindDeclaration]:
    """Declare each built-in kind, with its place in the order as its `precedence`."""
    kinds: list[KindDeclaration] = []
    for precedence, declaration in _ORDER:
        kind = declaration()
        kind.precedence = precedence
        kinds.append(kind)
    return kinds
