"""Weights that the user gives raters by name."""

import numpy as np

import fusion

WEIGHTS_HELP = "Weights by rater name, as in ann=2,bo=0.5. Raters not named have 1."


def weights_of(
    raters: tuple[str, ...], by_name: dict[str, float] | None, method: str
) -> np.ndarray:
    for name in sorted(set(by_name or ()) - set(raters)):
        raise fusion.OptionError(
            f"{method}: weights names '{name}', who is not a rater. "
            f"Raters have names such as {', '.join(raters[:6])}."
        )
    return np.array([(by_name or {}).get(name, 1.0) for name in raters])
