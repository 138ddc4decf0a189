"""Writing lines for people."""

import sys
from collections.abc import Iterable
from contextlib import suppress


def tell(message: str) -> None:
    """On standard error, which may be closed."""
    if sys.stderr is not None:
        with suppress(OSError):
            print("fsopt: " + "\n".join(map(_printable, message.split("\n"))), file=sys.stderr)


def show(lines: Iterable[str]) -> None:
    for line in lines:
        print(_printable(line))


def _printable(text: str) -> str:
    """Text from a file must not steer the terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
