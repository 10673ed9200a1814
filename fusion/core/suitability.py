"""Decide which fusers can take an observation, and explain why one cannot."""

from fusion.core import registry
from fusion.core.errors import OptionError
from fusion.core.fuser import Fuser
from fusion.core.interfaces import Feature, Observation
from fusion.core.text import listed

_FEATURES_IN_WORDS: dict[Feature, str] = {
    "missing": "raters who left some items unlabelled",
    "repeated": "repeated ratings (see --repeats)",
    "known": "known labels (--known)",
    "rater-prior": "rater priors (--rater-prior)",
    "spatial-prior": "a spatial prior (--spatial-prior)",
    "scans": "scans (--target and --scans, or a study's columns)",
    "soft": "probabilities (--soft)",
    "anonymous": "counts of votes (--tallies), which do not say who voted",
}
# Evidence beyond the labels. Only some methods can use it, and a reduction would lose it.
_EXTRA_EVIDENCE: tuple[Feature, ...] = ("scans", "soft")


def accepted_form(fuser: Fuser, observation: Observation) -> Observation:
    """Return the observation, or the first of its reductions, that the fuser accepts.

    Raises:
        OptionError: The fuser cannot take it. The message names the methods that can.
    """
    form = _form_for(fuser, observation)
    if form is None:
        reason = _why_not_accepted(fuser, observation)
        raise OptionError(f"{fuser.name} {reason}. {_other_methods(observation)}")
    unsupported = form.features() - fuser.supports
    if unsupported:
        feature = _FEATURES_IN_WORDS[min(unsupported)]
        raise OptionError(f"{fuser.name} cannot use {feature}. {_other_methods(observation)}")
    return form


def fitting_fusers(observation: Observation) -> list[Fuser]:
    """Return the installed methods that can take an observation, and that say they suit it."""
    fitting = []
    for fuser in registry.fusers():
        form = _form_for(fuser, observation)
        if form is not None and form.features() <= fuser.supports and fuser.suits(form):
            fitting.append(fuser)
    return fitting


def _form_for(fuser: Fuser, observation: Observation) -> Observation | None:
    """Reduce an observation until the fuser accepts it, unless that would lose extra evidence."""
    form: Observation | None = observation
    while form is not None and not isinstance(form, fuser.accepts):
        form = form.reduced()
    if form is None or form is observation:
        return form
    lost_features = observation.features() - form.features()
    return form if lost_features.isdisjoint(_EXTRA_EVIDENCE) else None


def _why_not_accepted(fuser: Fuser, observation: Observation) -> str:
    """Say why a fuser takes no form of an observation, in words that follow its name."""
    present = observation.features()
    unusable = [feature for feature in _EXTRA_EVIDENCE if feature in present - fuser.supports]
    if unusable:
        return f"cannot use {_FEATURES_IN_WORDS[unusable[0]]}"
    lacking = [feature for feature in _EXTRA_EVIDENCE if feature in fuser.supports - present]
    if len(lacking) == 1:
        return f"does not take {observation.kind} without {_FEATURES_IN_WORDS[lacking[0]]}"
    return f"does not take {observation.kind}"


def _other_methods(observation: Observation) -> str:
    names = [fuser.name for fuser in fitting_fusers(observation)]
    return f"These methods can: {listed(names, 20)}." if names else "No installed method can."
