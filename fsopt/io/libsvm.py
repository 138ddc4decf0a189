"""Reads LIBSVM text, plain or compressed, into a sparse matrix and its labels."""

import os
import re
import warnings
from array import array
from collections.abc import Iterator
from itertools import islice
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fsopt._core.libsvm import Block, Fault
from fsopt.data.checks import Vector, as_count
from fsopt.io.streams import (
    BinaryReader,
    StreamError,
    as_text,
    as_utf8,
    open_binary,
    quote,
    read_chunks,
    unpack,
    whole_lines,
)

MAX_COLUMNS = 2**31 - 1
MAX_INT32_ENTRIES = 2**31 - 1

CHUNKS_CHECKED_AFTER_FAULT = 32

ROW_FORM = "'label index:value index:value ...'"
DECIMAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
TAG = "(?:qid|sid|cost)"  # the names of SVMlight's fields that are not features
NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)


def read_libsvm(
    path: str | os.PathLike[str] | BinaryReader,
    *,
    n_features: int | None = None,
    zero_based: bool | Literal["auto"] = "auto",
) -> tuple[csr_array, Vector]:
    """Read a file of lines `label index:value index:value ...`.

    Parameters
    ----------
    path
        A path, or a binary file object, which is left open. Compression by gzip, bzip2 or xz is
        recognised from the content.
    n_features
        The number of columns, at most 2**31 - 1; by default, as many as the highest index needs.
        For a test file, give the number of columns of its training file.
    zero_based
        Whether the first column has index 0 rather than 1. With "auto", it does if index 0 occurs.

    Returns
    -------
    X : scipy.sparse.csr_array
        float64 values with sorted indices.
    y : numpy.ndarray
        float64 labels.

    Raises
    ------
    ValueError
        If the file is malformed or contradicts the arguments. The message names the line.

    Warns
    -----
    UserWarning
        If a row has an SVMlight weight `cost:` other than 1. Like `qid:` and `sid:`, it is not
        returned.

    Notes
    -----
    Each number has the bits that Python's `float` gives it, in any locale. Zeros in the file stay
    stored. Lines may end in LF, CRLF or CR, and `#` starts a comment. UTF-16 and UTF-32 need a
    byte-order mark. Plain text that was cut short is noticed only if its last line is malformed.
    Peak memory is little more than the result.

    Examples
    --------
    >>> import io
    >>> import fsopt
    >>> X, y = fsopt.read_libsvm(io.BytesIO(b"+1 1:0.5 3:2\\n-1 2:1\\n"))
    >>> print(X.shape, y)
    (2, 3) [ 1. -1.]
    """
    columns = Columns(n_features, zero_based)
    name, opened = open_binary(path)
    with opened as file:
        X, y, notes = read_rows(read_chunks(file), name, columns)
    for note in notes:
        warnings.warn(f"{note} To use them, pass them to a model as weights=.", stacklevel=2)
    return X, y


class Columns:
    """Reconciles the indices seen so far with `n_features` and `zero_based`."""

    def __init__(self, n_features: object, zero_based: object) -> None:
        self.n_features = None if n_features is None else as_count(n_features, "n_features")
        if self.n_features is not None and self.n_features > MAX_COLUMNS:
            raise ValueError(f"n_features is {n_features}; give at most {MAX_COLUMNS} (2^31 - 1).")
        self.automatic = isinstance(zero_based, str) and zero_based == "auto"
        if not (self.automatic or isinstance(zero_based, bool | np.bool_)):
            error = ValueError if isinstance(zero_based, str) else TypeError
            raise error(f"zero_based is {zero_based!r}; give True, False or 'auto'.")
        self.first_index = 1 if self.automatic or not zero_based else 0
        self.origin = ""
        self.highest_index = -1
        self.highest_index_line = 0

    @property
    def needed(self) -> int:
        return max(self.highest_index + 1 - self.first_index, 0)

    @property
    def count(self) -> int:
        return self.needed if self.n_features is None else self.n_features

    def admit(self, block: Block, name: str, first_line: int) -> None:
        if block.zero_index_line >= 0 and self.first_index == 1:
            line = first_line + block.zero_index_line
            if not self.automatic:
                raise ValueError(
                    f"{name}, line {line}: index 0 contradicts zero_based=False; pass "
                    "zero_based=True, for the training file and the test file alike."
                )
            self.first_index = 0
            self.origin = f" (line {line} has index 0)"
        if block.highest_index > self.highest_index:
            self.highest_index = block.highest_index
            self.highest_index_line = first_line + block.highest_index_line

        demand = (
            f"{name}, line {self.highest_index_line}: index {self.highest_index}, counted from "
            f"{self.first_index}{self.origin}, needs {self.needed} columns"
        )
        if self.needed > MAX_COLUMNS:
            raise ValueError(f"{demand}, but the limit is {MAX_COLUMNS}; renumber the features.")
        if self.needed > self.count:
            raise ValueError(
                f"{demand}, but n_features is {self.count}; raise n_features, or omit it and "
                f"keep X[:, :{self.count}]."
            )


def read_rows(
    chunks: Iterator[bytes], name: str, columns: Columns
) -> tuple[csr_array, Vector, list[str]]:
    """The matrix, the labels, and notes on what the file holds beside them."""
    # These grow in place, where joining the blocks at the end would double the peak memory.
    labels, values, indices, row_pointers = array("d"), array("d"), array("i"), array("q", [0])
    notes: list[str] = []
    line = 1
    try:
        archive, chunks = unpack(chunks)
        for text in whole_lines(as_utf8(chunks)):
            block = Block(text)
            try:
                columns.admit(block, name, line)
                if block.fault != Fault.NONE:
                    place = f"{name}, line {line + block.n_lines}"
                    raise ValueError(f"{place}: {_explain(block, text)}")
            except ValueError:
                # A damaged archive yields garbled text before its checksum gives the true cause.
                line += block.n_lines
                for _ in islice(chunks, CHUNKS_CHECKED_AFTER_FAULT if archive else 0):
                    pass
                raise
            if block.cost_line >= 0 and not notes:
                notes.append(
                    f"{name}, line {line + block.cost_line}: the row weights in 'cost:' are left "
                    "out, so every row counts alike."
                )
            row_pointers.frombytes((block.row_ends + len(values)).tobytes())
            labels.frombytes(block.labels.tobytes())
            indices.frombytes(block.indices.tobytes())
            values.frombytes(block.values.tobytes())
            line += block.n_lines
    except StreamError as error:
        raise ValueError(f"{name}, line {line}: {error}") from None
    if not labels:
        content = "is empty" if line == 1 else "has only blank lines and comments"
        raise ValueError(f"{name}, line 1: the file {content}; give lines of the form {ROW_FORM}.")

    index_type = np.int32 if len(values) <= MAX_INT32_ENTRIES else np.int64
    column_indices: NDArray[Any] = np.asarray(indices, index_type)
    column_indices -= columns.first_index
    X = csr_array(
        (np.asarray(values), column_indices, np.asarray(row_pointers, index_type)),
        shape=(len(labels), columns.count),
    )
    X.has_canonical_format = True
    return X, np.asarray(labels), notes


def _explain(block: Block, text: bytearray) -> str:
    """What is wrong at the block's fault, and the remedy."""
    if block.fault == Fault.REPEATED_INDEX:
        return f"index {block.repeated_index} occurs more than once; keep one value, or their sum."
    row = as_text(text[block.line_start : block.line_stop])
    field = as_text(text[block.field_start : block.field_stop])
    shown = quote(field)
    if block.fault == Fault.HUGE_INDEX:
        return (
            f"the index in {shown} is beyond the limit of {MAX_COLUMNS} (2^31 - 1) columns; "
            "renumber the features, or hash them into fewer columns."
        )
    if "\0" in row:
        return (
            f"{quote(row)} is binary data, or UTF-16 without a byte-order mark; unpack the "
            "file, or save it as UTF-8 text."
        )
    if not field.isascii():
        return f"{shown} has a character outside ASCII; use plain digits, signs and spaces."
    if block.fault == Fault.BAD_TAG:
        return _explain_tag(field)
    if ":" not in row and _looks_like_table(row):
        return (
            f"{quote(row)} looks like a row of a table (CSV), not {ROW_FORM}; read tables with "
            "numpy.loadtxt or pandas.read_csv. A label is one number, with a decimal point and "
            "no comma; a title needs '#' in front."
        )
    if block.fault == Fault.BAD_LABEL:
        return _explain_label(field)
    _, colon, value = field.partition(":")
    if block.fault == Fault.BAD_VALUE:
        return f"the value in {shown} {_explain_number(value)}"
    if not colon:
        return f"{shown} is not an index:value pair; write pairs as in '3:0.5', without spaces."
    return f"the index in {shown} is not an integer of at least 0; number the features from 1."


def _looks_like_table(row: str) -> bool:
    return len(row.split(maxsplit=2)) > 2 or re.search(r"[,;|]|\t\S", row) is not None


def _explain_tag(field: str) -> str:
    tag, _, number = field.partition(":")
    if tag == "cost":
        return f"the weight in {quote(field)} {_explain_number(number)}"
    kind = "query" if tag == "qid" else "slack"
    return (
        f"{quote(field)} is not a {kind} number; write an integer of at least 0, as in '{tag}:3'."
    )


def _explain_label(label: str) -> str:
    shown = quote(label)
    if re.match(rf"([0-9]+|{TAG}):", label):
        return f"the line begins with {shown} and has no label; put one in front, 0 if unknown."
    if ":" in label:
        return f"{shown} is not a label; write {ROW_FORM}, with spaces between the fields."
    if "," in label:
        return (
            f"the label {shown} has a comma; write a decimal comma as a point, and split "
            "multi-label targets into one file for each label."
        )
    return f"the label {shown} {_explain_number(label)}"


def _explain_number(number: str) -> str:
    if not number:
        return "is missing; write a number directly after the colon, or leave the pair out."
    if NOT_FINITE.fullmatch(number):
        return "is not finite; replace it with a finite number or drop its row."
    if DECIMAL.fullmatch(number):
        return "overflows float64; rescale the data."
    if "," in number:
        return "has a comma; write a decimal comma as a point, and separate pairs by spaces."
    return "is not a number; write it as in 1, -0.5 or 2e-3, or start a comment with '#'."
