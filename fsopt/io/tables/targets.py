"""Turns a column of labels into classes and y."""

from dataclasses import replace
from difflib import get_close_matches

import numpy as np
from numpy.typing import NDArray

from fsopt.data.checks import Vector
from fsopt.io.tables.cells import MAX_CATEGORIES, Cells
from fsopt.io.tables.numerals import UNKNOWN
from fsopt.io.tables.records import ColumnEncoding
from fsopt.io.tables.spelling import fold, is_numeral, key
from fsopt.io.tables.troubles import Flag, Trouble
from fsopt.io.tables.wording import counted, listing, show

MEASUREMENT_FROM = 30


def unlabelled(cells: Cells, known: tuple[str, ...] | None) -> NDArray[np.bool_]:
    """Marks such as "?" are missing labels, unless `known`, or needed to make two classes."""
    if known is None:
        plain = {key(text) for text in cells.texts if text.casefold() not in UNKNOWN}
        known = tuple(cells.texts) if len(plain) < 2 else ()
    absent = UNKNOWN - {label.casefold() for label in known if label}
    return cells.rows(text.casefold() in absent for text in cells.texts)


def learn_classes(
    cells: Cells, columns: ColumnEncoding, positive: str | None, notes: list[str]
) -> ColumnEncoding:
    classes = cells.categories()
    where = cells.where
    if len(classes) == 1:
        raise Trouble(f"{where}: every row has the label {show(classes[0])}; give two classes.")
    if len(classes) > MAX_CATEGORIES:
        raise Trouble(
            f"{where}: {len(classes)} labels are more than the limit of {MAX_CATEGORIES}; check "
            "--target, or fit a regression model."
        )
    if columns.task == "multiclass":
        return replace(columns, classes=classes)
    places = cells.places(classes)
    if positive is None and len(classes) > 2:
        raise cells.error(
            places == np.argmin(np.bincount(places)),
            f"is the rarest of {len(classes)} labels ({listing(classes)}), but the model takes "
            "two; correct the labels, or set one against the rest with --positive.",
            *_likely_positive(classes, places),
        )
    keys = [key(label) for label in classes]
    if positive is not None and key(positive) not in keys:
        spelt = {fold(label): label for label in classes}
        close = [
            ("--positive", spelt[each]) for each in get_close_matches(fold(positive), spelt, 1)
        ]
        raise Trouble(
            f"{where}: --positive {show(positive)} is not among the labels {listing(classes)}.",
            *(close or _likely_positive(classes, places)),
        )
    chosen = 1 if positive is None else keys.index(key(positive))
    label, rest = classes[chosen], classes[:chosen] + classes[chosen + 1 :]
    count = counted(int(np.sum(places == chosen)), "row")
    notes.append(f"Positive label: {show(label)} ({count}); negative: {listing(rest)}.")
    negative = rest[0] if len(rest) == 1 else f"not {label}"
    return replace(columns, classes=(negative, label), one_against_rest=len(rest) > 1)


def _likely_positive(classes: tuple[str, ...], places: NDArray[np.intp]) -> list[Flag]:
    """The greater of the two commonest labels, unless the column looks like a measurement."""
    if len(classes) >= MEASUREMENT_FROM and all(map(is_numeral, classes)):
        return []
    commonest = np.argsort(-np.bincount(places), kind="stable")[:2]
    return [("--positive", classes[commonest.max()])]


def encode_labels(cells: Cells, columns: ColumnEncoding) -> Vector:
    places = cells.places(columns.classes)
    if not columns.one_against_rest and (places < 0).any():
        raise cells.error(
            places < 0, f"is not among the training labels {listing(columns.classes)}; correct it."
        )
    return np.where(places == 1, 1.0, -1.0) if columns.task == "binary" else places.astype(float)
