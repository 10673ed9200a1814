"""Find which of a study's cases --known gives a truth for."""

from collections.abc import Mapping, Sequence
from typing import Any

from fusion.core.errors import InputError
from fusion.core.text import listed
from fusion.files.names import image_ending
from fusion.files.reading import Reading, is_instance_of, is_path


def known_by_case(cases: Sequence[str], reading: Reading) -> dict[str, Any]:
    """Return the truth of each training case, from a table image,path, a mapping or one image."""
    source = reading.flags.known
    if source is None:
        return {}
    is_table_file = is_path(source) and not image_ending(source)
    if isinstance(source, Mapping):
        known = {str(case): truth for case, truth in source.items()}
    elif is_table_file or is_instance_of(source, "pandas", "DataFrame"):
        from fusion.formats.tables.image_lists import read_image_list  # imports pandas

        known = read_image_list(source, "known", reading)
    elif len(cases) == 1:
        known = {cases[0]: source}
    else:
        raise InputError(
            f"The study has {len(cases)} images, so --known must be a table of image,path."
        )
    strangers = sorted(set(known) - set(cases))
    if strangers:
        raise InputError(f"--known names images that are not in the study: {listed(strangers)}.")
    return known
