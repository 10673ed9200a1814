"""The default method, which chooses another."""

from dataclasses import asdict, dataclass

import fusion


@dataclass(frozen=True)
class AutoOptions(fusion.LabelOptions):
    max_iter: int | None = fusion.option(None, "The most iterations.", at_least=1)
    tol: float | None = fusion.option(None, "The chosen method's stopping tolerance.", at_least=0)


class Auto(fusion.Fuser):
    """Choose a method that suits the input.

    For label images that is staple, or stapler if they are partial, repeated or come with known
    labels or priors. For tables it is dawid-skene, and for clicks oem-dem.

    The sidecar says what was chosen. The choice may improve between releases, so name a method
    where results must never change.
    """

    name = "auto"
    accepts = (fusion.Ratings, fusion.Clicks, fusion.AudioVisual)
    supports = frozenset({"missing", "repeated", "known", "rater-prior", "online"})
    Options = AutoOptions

    def fuse(
        self,
        observation: fusion.Ratings | fusion.Clicks | fusion.AudioVisual,
        options: AutoOptions,
        context: fusion.Context,
    ) -> fusion.LabelEstimate | fusion.Result:
        given = {name: value for name, value in asdict(options).items() if value is not None}
        if isinstance(observation, fusion.Clicks):
            return context.run("oem-dem", observation, **given)
        if isinstance(observation, fusion.AudioVisual):
            return context.run("audio-visual", observation, **given)
        if not observation.from_images:
            return context.run("dawid-skene", observation, **given)
        return context.run("stapler" if observation.features() else "staple", observation, **given)


@fusion.hookimpl
def fusion_fusers() -> list[fusion.Fuser]:
    return [Auto()]
