"""How well raters agree on overlapping structures, each of which is measured as a mask."""

from dataclasses import replace

from fusion.agreement.assessment import Assessment, Request, assess_kind, measure
from fusion.agreement.pair_means import means_over_labels
from fusion.core import notices
from fusion.kinds.images.agreement import described, with_repeats_joined
from fusion.kinds.structures.observation import Structures


@assess_kind.register(Structures)
def _assess_structures(structures: Structures, request: Request) -> Assessment:
    """Run the statistics of label images on each structure, and average over the structures."""
    masks = [with_repeats_joined(maps, request) for maps in structures.masks.values()]
    rows = []
    meanings: dict[str, str] = {}
    for done, maps in enumerate(masks, 1):
        with notices.about(maps.name), notices.reporting_progress(None):
            of_structure = measure(maps, request)
        # A mask has one label, so its figures over all labels are the structure's.
        rows += [
            replace(figure, label=maps.name)
            for figure in of_structure.figures
            if figure.label is None
        ]
        meanings |= of_structure.meanings
        notices.progress("Comparing structures", done, len(masks))
    assessment = Assessment([*means_over_labels(rows), *rows], meanings)
    return described(assessment, masks, request, noun="structure")
