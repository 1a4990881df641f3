"""What the package raises and warns."""


class GcxgcError(ValueError):
    """Bad input. The message names the file or setting and the cause, and is shown as it is."""


class GcxgcWarning(UserWarning):
    """A result was produced, but the user should know something before trusting it."""


class Cancelled(Exception):
    """Raised by a progress callback to stop the work that called it."""
