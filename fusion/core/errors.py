"""Fusion's errors and warnings."""

import csv
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager


class FusionError(Exception):
    """The base of all Fusion's errors. The message names the cause and the remedy."""


class InputError(FusionError):
    """An input cannot be read, or does not fit the other inputs."""


class OptionError(FusionError):
    """A method, evaluator, option or flag is unknown, invalid or cannot be honoured."""


class OutputError(FusionError):
    """An output cannot be written safely."""


class PluginError(FusionError):
    """A plugin clashes with another, or broke the interface that it implements."""


class FusionWarning(UserWarning):
    """The base of all Fusion's warnings."""


class InputWarning(FusionWarning):
    """An input was read in a way that you may not expect."""


class ConvergenceWarning(FusionWarning):
    """A method stopped at its iteration cap."""


class EstimateWarning(FusionWarning):
    """Part of a result or score is undefined or should not be trusted."""


class PluginWarning(FusionWarning):
    """A plugin failed to load and was skipped, or did not do all that it should."""


# Parsers raise these on bad bytes.
_DAMAGE = (EOFError, OSError, UnicodeError, csv.Error, struct.error, zlib.error, MemoryError)


@contextmanager
def blaming(part: str, subject: object) -> Iterator[None]:
    """Turn an exception from a plugin's reading code into an error that says whose fault it is.

    Args:
        part: The reader, format or kind that is reading, as in "The format 'NIfTI'".
        subject: What it is reading.

    Raises:
        InputError: The exception is of a type that parsers raise on damaged files.
        PluginError: The exception is of any other type, and so is probably a bug.
    """
    try:
        yield
    except FusionError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:200].rstrip('.')}"
        # Parsers raise subclasses of ValueError. A plain one is as likely to come from a bug.
        is_parse_error = isinstance(error, ValueError) and type(error) is not ValueError
        if is_parse_error or isinstance(error, _DAMAGE):
            raise InputError(f"{part} cannot read {subject} ({cause}). Is it damaged?") from error
        raise PluginError(
            f"{part} failed on {subject} ({cause}). That is a fault in its plugin: tell the author."
        ) from error
