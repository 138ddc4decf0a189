"""Tells a table's header from the titles above it, in a text file or on a sheet."""

from collections import Counter

from fsopt.io.tables.spelling import NUMERAL, fold, tidy
from fsopt.io.tables.troubles import Trouble
from fsopt.io.tables.wording import listing

SAMPLE_LINES = 100


def find_header(rows: list[list[str]], wanted: set[str]) -> int:
    """The first row with the most wanted names that is as wide as most rows, and mostly filled."""
    usual = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    # Spreadsheets pad a title with empty cells, and may pad every row.
    filled = [sum(map(bool, map(str.strip, row))) for row in rows]
    most = max(count for count, row in zip(filled, rows, strict=True) if len(row) == usual)

    def merit(place: int) -> tuple[int, bool, bool]:
        row = rows[place]
        names = count_wanted(row, wanted)
        # A header may lack the rows' closing delimiter, or a name for their index.
        full = 2 * filled[place] > most or (len(row) == usual == 2 and not row[0])
        return names, full, bool(names) or len(row) == usual or filled[place] >= most

    return max(range(len(rows)), key=merit)


def count_wanted(row: list[str], wanted: set[str]) -> int:
    return len(wanted.intersection(map(fold, row))) if wanted else 0


def as_header(row: list[str], wanted: set[str], where: str, remedy: str = "") -> list[str]:
    header = list(map(tidy, row))
    while header and not header[-1]:
        header.pop()
    names = [fold(name) for name in header if name]
    if wanted.isdisjoint(names) and any(map(NUMERAL.fullmatch, names)):
        raise Trouble(
            f"{where}: {listing(header)} holds numbers, so it looks like data, not a header; begin "
            f"the file with a line that names every column in words{remedy}."
        )
    return header
