"""Finds whether a table's numbers have a decimal point or a decimal comma."""

from collections.abc import Sequence

from fsopt.io.tables.amounts import Amount, as_amount
from fsopt.io.tables.cells import Cells
from fsopt.io.tables.numerals import GRAMMARS, as_number
from fsopt.io.tables.storage import StoredColumn
from fsopt.io.tables.table import Table
from fsopt.io.tables.troubles import Trouble, Troubles

MARKS = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}
# Written first, these come with a decimal point, so "$1,200" is not 1.2 dollars.
POINT_CURRENCIES = ("$", "£", "¥", "₹")


class _Evidence:
    """`needing` counts the values that are numbers under one mark only."""

    def __init__(self) -> None:
        self.needing = {".": 0, ",": 0}
        self.doubt: tuple[Cells, str] | None = None
        self.may_have_commas = False
        self.has_grouped_dollars = False

    @property
    def only_mark(self) -> str | None:
        marks = [mark for mark, count in self.needing.items() if count]
        return marks[0] if len(marks) == 1 else None

    def weigh(self, cells: Cells) -> None:
        for text in cells.texts:
            if "." not in text and "," not in text:
                continue
            numeral, unit, _ = as_amount(text) or Amount(text, "")
            point, comma = (GRAMMARS[mark].fullmatch(numeral) is not None for mark in ".,")
            if point != comma:
                self.needing["." if point else ","] += 1
            self.may_have_commas |= "," in text or unit not in ("", "%", *POINT_CURRENCIES)
            if point and comma:
                self.doubt = self.doubt or (cells, text)
                leads = unit in POINT_CURRENCIES and text.rstrip(")")[-1].isdigit()
                self.has_grouped_dollars |= leads and "," in text


def choose_decimal(
    table: Table,
    columns: Sequence[StoredColumn],
    given: str | None,
    notes: list[str],
    troubles: Troubles,
) -> str:
    """The mark that is given, or else the one under which more of the values are numbers."""
    if given is not None and given not in MARKS:
        raise ValueError(f"--decimal is {given!r}; give '.' or ','.")
    evidence = _gather(columns)
    if given is None:
        mark = _infer(evidence, table.delimiter, troubles)
    else:
        mark = evidence.only_mark or MARKS[given]
    if given is not None and mark != MARKS[given]:
        message = (
            f"{table.origin.file}: the numbers have the decimal mark {mark!r}; check --decimal."
        )
        troubles.add(Trouble(message, ("--decimal", mark)))
    if mark == ",":
        notes.append("Read numbers with a decimal comma.")
    return mark


def _gather(columns: Sequence[StoredColumn]) -> _Evidence:
    evidence = _Evidence()
    for column in columns:
        for chunk in column.chunks:
            evidence.may_have_commas |= chunk.mark == ","
            if chunk.certain:
                evidence.needing[chunk.mark] += chunk.rows.stop - chunk.rows.start
            elif chunk.mark and not evidence.doubt:
                evidence.weigh(column.cells_of(chunk))
        for _, cells in column.unconverted():
            evidence.weigh(cells)
    return evidence


def _infer(evidence: _Evidence, delimiter: str, troubles: Troubles) -> str:
    """Where the values do not tell, a guess and a trouble."""
    lead = evidence.needing["."] - evidence.needing[","]
    if lead or not evidence.doubt or evidence.has_grouped_dollars:
        return "," if lead < 0 else "."
    if delimiter == "," and not evidence.may_have_commas:
        return "."
    cells, text = evidence.doubt
    is_continental = "€" in text and text[0] != "€"
    guess = "," if is_continental or (delimiter == ";" and "," in text) else "."
    troubles.add(_ambiguity(cells, text, guess))
    return guess


def _ambiguity(cells: Cells, text: str, guess: str) -> Trouble:
    numeral, unit, _ = as_amount(text) or Amount(text, "")
    point, comma = (as_number(numeral, mark, percent=unit == "%") for mark in ".,")
    return cells.error(
        cells.rows(other == text for other in cells.texts),
        f"is {point:g} with a decimal point and {comma:g} with a decimal comma, and no other value "
        f"tells which; give --decimal . or --decimal , (the flag below is a guess).",
        ("--decimal", guess),
    )
