"""Weights that the user gives raters by name."""

import numpy as np

import fusion

WEIGHTS_HELP = "Weights by rater name, as in ann=2,bo=0.5. Raters not named have 1."

# The error for an unknown name shows this many real names as examples.
_NAMES_SHOWN = 6


def weights_of(
    raters: tuple[str, ...], weights_by_name: dict[str, float] | None, method: str
) -> np.ndarray:
    """Return each rater's weight, of shape (raters,). A rater who is not named has the weight 1.

    A name that belongs to no rater raises an `OptionError`, whose message begins with `method`.
    """
    weights_by_name = weights_by_name or {}
    unknown_names = set(weights_by_name) - set(raters)
    if unknown_names:
        raise fusion.OptionError(
            f"{method}: weights names '{min(unknown_names)}', who is not a rater. "
            f"Raters have names such as {', '.join(raters[:_NAMES_SHOWN])}."
        )
    return np.array([weights_by_name.get(name, 1.0) for name in raters])
