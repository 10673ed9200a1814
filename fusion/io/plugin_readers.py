"""Handing files to the readers that plugins supply."""

from pathlib import Path
from typing import Any

from fusion import registry
from fusion.errors import PluginError
from fusion.io.reading import Reading, damage_reported, is_path
from fusion.text import listed


def read_by_plugin(source: Any, reading: Reading) -> Any:
    """What a plugin's reader makes of the source, or the source itself if none claims it."""
    if not is_path(source):
        return source
    name = Path(source).name.lower()
    claims = [reader for reader in registry.readers() if name.endswith(reader.endings)]
    if not claims:
        return source
    if claims[1:]:
        names = listed(reader.name for reader in claims)
        raise PluginError(f"The readers {names} all claim {source}. Uninstall all but one.")
    path = reading.file(source)
    with damage_reported(path, f"a {claims[0].name} file"):
        return claims[0].read(path)
