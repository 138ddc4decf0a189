"""A file's text and counts as they appear in messages."""

from collections.abc import Iterable
from itertools import islice

from fsopt.io.streams import shortened


def show(text: str) -> str:
    return repr(shortened(text))


def listing(texts: Iterable[str], limit: int = 8) -> str:
    shown = [show(text) for text in islice(texts, limit + 1)]
    return ", ".join(shown[:limit]) + (", ..." if len(shown) > limit else "")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
