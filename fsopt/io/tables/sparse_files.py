"""LIBSVM files, with their labels as spelled and each row's line. Needs no pandas."""

import codecs
from collections.abc import Iterator
from typing import Any

import numpy as np

from fsopt.data.checks import Vector
from fsopt.io.libsvm import Columns, read_rows
from fsopt.io.streams import as_text, whole_lines
from fsopt.io.tables.cells import Cells, Origin
from fsopt.io.tables.records import ColumnEncoding, Dataset
from fsopt.io.tables.source import TextFile
from fsopt.io.tables.targets import encode_labels, learn_classes
from fsopt.io.tables.wording import counted


def read_training_rows(file: TextFile, task: str, positive: str | None) -> Dataset:
    X, y, labels, zero_based = _read(file, "auto")
    columns = ColumnEncoding("libsvm", task, X.shape[1], zero_based=zero_based)
    file.notes.append(f"Read a LIBSVM file with indices from {int(not zero_based)}.")
    if task in ("binary", "multiclass"):
        columns = learn_classes(labels, columns, positive, file.notes)
        y = encode_labels(labels, columns)
    return Dataset(X, None if task == "none" else y, None, labels.lines, columns, file.notes)


def read_new_rows(file: TextFile, columns: ColumnEncoding, require_target: bool) -> Dataset:
    X, numbers, labels, zero_based = _read(file, columns.zero_based or "auto")
    stored = X.nnz
    if zero_based and not columns.zero_based:
        X = X[:, 1:]
        file.notes.append(
            "This file has index 0 and the training file had not; "
            "check that both count features alike."
        )
    X.resize((X.shape[0], columns.n_features))
    if X.nnz < stored:
        file.notes.append(
            f"Left out {counted(stored - X.nnz, 'value')} at indices outside the "
            "training file's range."
        )
    y = numbers if columns.task == "regression" else None
    if columns.classes:
        try:
            y = encode_labels(labels, columns)
        except ValueError as error:
            if require_target:
                raise
            file.notes.append(f"The labels are not used. {error}")
    return Dataset(X, y, None, labels.lines, columns, file.notes)


def _read(file: TextFile, zero_based: bool | str) -> tuple[Any, Vector, Cells, bool]:
    spellings: dict[bytes, int] = {}
    codes: list[int] = []
    lines: list[int] = []

    def watched() -> Iterator[bytes]:
        number = 0
        # Comments may be in any code page, so bytes are decoded only if they must be.
        for block in whole_lines(
            file.chunks if file.encoding == "utf-8" else filter(None, file.utf8())
        ):
            text = bytes(block)
            for line in text.splitlines():
                number += 1
                if fields := line.lstrip(codecs.BOM_UTF8).partition(b"#")[0].split(None, 1):
                    codes.append(spellings.setdefault(fields[0], len(spellings)))
                    lines.append(number)
            # One kind of line end, since a block may stop between CR and LF.
            yield text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text

    indexing = Columns(None, zero_based)
    X, y, notes = read_rows(watched(), file.name, indexing)
    file.notes += notes
    texts = [as_text(bytearray(label)) for label in spellings]
    labels = Cells(
        Origin(file.name), "label", texts, np.array(codes, np.intp), np.array(lines, np.int64)
    )
    return X, y, labels, indexing.first_index == 0
