"""What can go wrong, and what is merely worth a warning."""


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
    """A plugin failed to load and was skipped."""
