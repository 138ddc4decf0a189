"""When two spellings are the same name, label or category."""

import re
import unicodedata
from datetime import date, datetime, time, timedelta
from decimal import Decimal

Key = tuple[int, Decimal | str]
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\xad"))
FULL_WIDTH_NUMBER = re.compile(r"[\s\uff0b-\uff0e\uff10-\uff19]+")
# A comma before exactly three digits may group thousands, so such a label stays text.
NUMERAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*|,(?![0-9]{3}$)[0-9]+)?|\.[0-9]+)(e[+-]?[0-9]{1,3})?")


def tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(INVISIBLE))
        if FULL_WIDTH_NUMBER.fullmatch(text):
            text = unicodedata.normalize("NFKC", text)
    return " ".join(text.split())


def fold(text: str) -> str:
    return tidy(text).casefold()


def key(text: str) -> Key:
    """Equal for "Yes" and " yes", and for "+1" and "1.0". Numbers sort first, by value."""
    folded = fold(text).replace("\u2212", "-")
    return (0, Decimal(folded.replace(",", "."))) if NUMERAL.fullmatch(folded) else (1, folded)


def spell_moment(moment: date | time | timedelta) -> str:
    """As a text file would have it: a day without its midnight, a duration as H:MM:SS."""
    if isinstance(moment, timedelta):
        minutes, seconds = divmod(abs(moment.total_seconds()), 60)
        sign = "-" if moment < timedelta() else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:02g}"
    return str(moment).removesuffix(" 00:00:00" if isinstance(moment, datetime) else "")


def is_numeral(text: str) -> bool:
    return isinstance(key(text)[1], Decimal)
