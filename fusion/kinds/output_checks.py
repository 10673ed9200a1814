"""Check that a result could be saved, before any work is spent on it."""

from pathlib import Path

from fusion.core.errors import OptionError
from fusion.core.flags import as_typed
from fusion.core.result import ResultBase
from fusion.files import sidecar
from fusion.files.outputs import Outputs
from fusion.formats.tables.writing import check_table_name

#: The extra output that holds the raters' figures. Fusion writes it for any result that has them.
RATERS = "raters"


def offered_extras(result_type: type[ResultBase]) -> list[str]:
    """Name the extra outputs that a type of result can write."""
    offered = list(result_type.extra_outputs)
    has_raters = result_type.raters is not ResultBase.raters
    if has_raters and RATERS not in offered:
        offered.append(RATERS)
    return offered


def check_extras(result_type: type[ResultBase], extras: dict[str, Path]) -> None:
    """Refuse an extra output that this type of result does not have."""
    offered = offered_extras(result_type)
    for name in extras:
        if name not in offered:
            flags = ", ".join(as_typed(extra) for extra in offered) or "none"
            raise OptionError(f"This result has no --{name} output. It has: {flags}.")
    if RATERS in extras:
        check_table_name(extras[RATERS])


def check_output_files(
    result_type: type[ResultBase], path: Path, extras: dict[str, Path], inputs: list[Path]
) -> None:
    """Raise unless a result, its sidecar and its extra outputs could all be written.

    Args:
        result_type: The class of the result.
        path: Where the result would go.
        extras: Where each extra output would go, by name.
        inputs: The files that no output may replace.
    """
    check_extras(result_type, extras)
    outputs = Outputs(inputs)
    outputs.check([path])
    result_type.check_names(path, extras)
    sidecar_file = sidecar.sidecar_path(path)
    outputs.check([path, sidecar_file, *extras.values()])
    sidecar.check_replaceable(sidecar_file)
