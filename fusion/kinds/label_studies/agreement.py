"""How well the raters of a study of label images agree. Each image is read again for this."""

from fusion.agreement.assessment import Assessment, Request, assess_kind
from fusion.kinds.label_studies.observation import LabelStudy
from fusion.kinds.studies.agreement import CaseToAssess, assess_study


@assess_kind.register(LabelStudy)
def _assess_label_study(study: LabelStudy, request: Request) -> Assessment:
    cases = [
        CaseToAssess(name, image.load, {rater: rater for rater in image.votes.raters})
        for name, image in study.images.items()
    ]
    return assess_study(study.plan, cases, request)
