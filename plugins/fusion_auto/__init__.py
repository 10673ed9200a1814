"""The default method, which chooses another."""

from dataclasses import asdict, dataclass

import fusion


@dataclass(frozen=True)
class AutoOptions(fusion.LabelOptions):
    max_iter: int | None = fusion.option(None, "The most iterations.", at_least=1)
    tol: float | None = fusion.option(None, "The chosen method's stopping tolerance.", at_least=0)


class Auto(fusion.Fuser):
    """Choose a method that suits the input: staple for label images.

    The sidecar says what was chosen. The choice may improve between releases, so name a method
    where results must never change.
    """

    name = "auto"
    accepts = (fusion.LabelMaps,)
    Options = AutoOptions

    def fuse(
        self, observation: fusion.Observation, options: AutoOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        given = {name: value for name, value in asdict(options).items() if value is not None}
        return context.run("staple", observation, **given)


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    return [Auto()]
