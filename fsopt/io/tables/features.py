"""Learns how each column becomes features, and builds the matrix."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fsopt.data.checks import Vector
from fsopt.io.tables.amounts import MEASURE
from fsopt.io.tables.cells import MAX_CATEGORIES, Cells
from fsopt.io.tables.indices import is_index
from fsopt.io.tables.records import Column
from fsopt.io.tables.storage import StoredColumn
from fsopt.io.tables.troubles import Trouble
from fsopt.io.tables.wording import counted, listing, show

# From this many features for each column, CSR takes at most half of an array's memory.
SPARSE_FROM = 3
IDENTIFIER_FROM = 20


def learn_numbers(column: StoredColumn, numbers: Vector, notes: list[str]) -> Column:
    name, present = column.name, numbers[~np.isnan(numbers)]
    if not len(present):
        raise _unusable(column, "no value", "no value is left; leave it out with --ignore.")
    if len(numbers) >= IDENTIFIER_FROM and (numbers[1:] == numbers[:-1] + 1).all():
        notes.append(f"Column {show(name)} counts the rows; consider --ignore.")
    elif is_index(name, present):
        notes.append(
            f"Column {show(name)} looks like dates or an index, and is used as a number; "
            "consider --ignore."
        )
    return Column(name, mean=float(np.sum(present / len(present))))


def learn_categories(cells: Cells, forced: bool, notes: list[str]) -> Column:
    categories = cells.categories()
    count, n_rows = len(categories), len(cells.codes)
    are_identifiers = not forced and count >= IDENTIFIER_FROM and 2 * count > n_rows
    if are_identifiers or count > MAX_CATEGORIES:
        if not forced and 2 * sum(bool(MEASURE.fullmatch(text)) for text in categories) > count:
            raise _unusable(
                cells,
                "amounts",
                f"{listing(categories, 3)} look like amounts with units; write them as bare "
                "numbers in one unit, or leave the column out with --ignore.",
            )
        if are_identifiers:
            encode = ", or one-hot encode it with --categorical" if count <= MAX_CATEGORIES else ""
            raise _unusable(
                cells,
                "identifiers",
                f"{count} different texts in {n_rows} rows ({listing(categories, 3)}) look like "
                f"identifiers or free text; leave the column out with --ignore{encode}.",
            )
        raise _unusable(
            cells,
            "categories",
            f"{count} categories are more than the limit of {MAX_CATEGORIES}; merge the rare "
            "ones, or leave the column out with --ignore.",
        )
    if variants := sorted(set(cells.texts).difference(categories)):
        notes.append(f"Column {show(cells.name)}: merged {listing(variants)} with other spellings.")
    return Column(cells.name, categories)


def _unusable(column: Cells | StoredColumn, kind: str, complaint: str) -> Trouble:
    message = f"{column.origin.column(column.name)}: {complaint}"
    return Trouble(message, ("--ignore", column.name), kind=kind, column=column.name)


def build_matrix(
    columns: Sequence[Column], data: Sequence[Cells | Vector], notes: list[str]
) -> Any:
    """`data` has cells for each column of categories, and numbers for each of the others."""
    n_rows = len(data[0].codes if isinstance(data[0], Cells) else data[0])
    width = sum(len(column.categories) or 1 for column in columns)
    entries = _entries(columns, data, notes)
    if width < SPARSE_FROM * len(columns):
        dense, rows = np.zeros((n_rows, width)), np.arange(n_rows)
        for features, entry in entries:
            dense[rows, features] = entry
        return dense
    values = np.empty((n_rows, len(columns)))
    indices = np.empty(values.shape, np.int32)
    for place, (features, entry) in enumerate(entries):
        indices[:, place], values[:, place] = features, entry
    index_type = np.int32 if values.size < 2**31 else np.int64
    pointers = np.arange(0, values.size + 1, len(columns), dtype=index_type)
    X = csr_array((values.ravel(), indices.ravel(), pointers), shape=(n_rows, width))
    X.eliminate_zeros()
    return X


def _entries(
    columns: Sequence[Column], data: Sequence[Cells | Vector], notes: list[str]
) -> Iterator[tuple[Any, Any]]:
    """For each column, the feature that it sets in each row, and to what."""
    first = 0
    for column, content in zip(columns, data, strict=True):
        if isinstance(content, Cells):
            found = content.places(column.categories)
            unseen = found < 0
            if unseen.any():
                notes.append(
                    f"Column {show(column.name)}: categories not seen in training "
                    f"({listing(content.keep(unseen).categories())}) count as none of the known "
                    f"ones, in {counted(unseen.sum(), 'row')} from {content.origin.unit} "
                    f"{content.lines[unseen][0]}."
                )
            yield first + np.maximum(found, 0), ~unseen
        else:
            gaps = np.isnan(content)
            if gaps.any():
                notes.append(
                    f"Column {show(column.name)}: filled {counted(gaps.sum(), 'missing value')} "
                    f"with the training mean, {column.mean:g}."
                )
            yield first, np.where(gaps, column.mean, content)
        first += len(column.categories) or 1
