"""What can go wrong, and what is merely worth a warning."""

import csv
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager


class FusionError(Exception):
    """A fault in what was asked for. The message names the cause and the remedy."""


class InputError(FusionError):
    """An input cannot be read, or does not fit the other inputs."""


class OptionError(FusionError):
    """A method, evaluator, option or flag is unknown, invalid or cannot be honoured."""


class OutputError(FusionError):
    """An output cannot be written safely."""


class PluginError(FusionError):
    """A plugin clashes with another, or broke the interface that it implements."""


class FusionWarning(UserWarning):
    """Base of all our warnings."""


class InputWarning(FusionWarning):
    """An input was read in a way that you may not expect."""


class ConvergenceWarning(FusionWarning):
    """A method stopped at its iteration cap."""


class EstimateWarning(FusionWarning):
    """Part of a result or score is undefined or should not be trusted."""


class PluginWarning(FusionWarning):
    """A plugin failed to load and was skipped, or did not do all that it should."""


# What parsers raise on bad bytes. A plain ValueError is as likely to come from a bug.
_DAMAGE = (EOFError, OSError, UnicodeError, csv.Error, struct.error, zlib.error, MemoryError)


@contextmanager
def blaming(part: str, subject: object) -> Iterator[None]:
    """Turn what a plugin raises while it reads into a message that says whose fault it is."""
    try:
        yield
    except FusionError:
        raise
    except Exception as error:
        what = f"{type(error).__name__}: {str(error)[:200].rstrip('.')}"
        is_parse_error = isinstance(error, ValueError) and type(error) is not ValueError
        if is_parse_error or isinstance(error, _DAMAGE):
            raise InputError(f"{part} cannot read {subject} ({what}). Is it damaged?") from error
        raise PluginError(
            f"{part} failed on {subject} ({what}). That is a fault in its plugin: tell the author."
        ) from error
