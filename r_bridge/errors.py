"""What the bridge raises."""

from mixshrink.errors import MissingExtraError, MixshrinkError, MixshrinkWarning


class RUnavailableError(MissingExtraError):
    """R, rpy2 or an R package is missing. The message gives the command that installs it."""


class RError(MixshrinkError):
    """R stopped with an error. The message is R's own."""


class RWarning(MixshrinkWarning):
    """R gave a warning. The message is R's own."""
