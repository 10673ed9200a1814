"""How well raters' probabilities agree, by each rater's likeliest label at each voxel."""

from fusion.agreement.assessment import (
    Assessment,
    Request,
    assess_kind,
    check_options,
    figures_of,
    statistics_for,
)
from fusion.kinds.images.agreement import described, with_repeats_joined
from fusion.kinds.probabilities.observation import Probabilities, as_label_maps


@assess_kind.register(Probabilities)
def _assess_probabilities(probabilities: Probabilities, request: Request) -> Assessment:
    """Run the statistics of label images, and any plugin's that takes the probabilities."""
    maps = with_repeats_joined(as_label_maps(probabilities), request)
    of_probabilities = statistics_for(probabilities)
    of_labels = [found for found in statistics_for(maps) if found not in of_probabilities]
    check_options(request.options, [*of_labels, *of_probabilities], probabilities.kind)

    remark = "The raters are compared by their likeliest label at each voxel."
    assessment = Assessment(figures=[], meanings={}, remarks=[remark])
    for statistics, observation in ((of_labels, maps), (of_probabilities, probabilities)):
        for statistic in statistics:
            assessment.figures += figures_of(statistic, observation, request)
            assessment.meanings |= statistic.meanings()
    return described(assessment, [maps], request)
