"""The one error that is the input's fault."""


class InputError(ValueError):
    """The input is at fault. The message names the file or key, and the remedy."""
