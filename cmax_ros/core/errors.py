"""The one exception that stands for bad input."""

import re

_LONGEST_WORD, _LONGEST_TEXT = 300, 3000


def printable(text: str) -> str:
    """One line that is safe for a terminal, whatever a file or a message has put into it."""
    text = re.sub(rf"(\S{{{_LONGEST_WORD}}})\S+", r"\1...", text)
    if len(text) > _LONGEST_TEXT:  # The cure stands at the end.
        text = f"{text[: _LONGEST_TEXT // 2]} ... {text[-_LONGEST_TEXT // 2 :]}"
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in text)


class CmaxError(ValueError):
    """Bad input. The text is one line that names the cause and the cure."""

    def __str__(self) -> str:
        return printable(super().__str__())
