"""The one exception that stands for bad input."""


class CmaxError(ValueError):
    """Bad input. The text is one line that names the cause and the cure."""
