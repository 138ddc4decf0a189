"""Parquet files, and folders of them as Spark, Dask and pandas write."""

import re
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import numpy as np

from fsopt.extras import require
from fsopt.io.tables.cells import Origin
from fsopt.io.tables.source import BinaryFile, refusing_damage
from fsopt.io.tables.spelling import spell_moment, tidy
from fsopt.io.tables.storage import StoredColumn
from fsopt.io.tables.table import Table
from fsopt.io.tables.troubles import Trouble, Troubles
from fsopt.io.tables.wording import counted, listing

UNNAMED_INDEX = re.compile(r"__index_level_[0-9]+__|__null_dask_index__")
NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
EXACT_INTEGERS = 2**53


def read_parquet(file: BinaryFile, spool: IO[bytes], troubles: Troubles) -> Table:
    parquet = require("pyarrow.parquet", extra="tables")
    parts = _parts(file.content) if isinstance(file.content, Path) else [(file.content, {})]
    table, names, n_rows = None, [], 0
    with refusing_damage(file, "Parquet file"):
        for content, partition in parts:
            with closing(parquet.ParquetFile(content, pre_buffer=False)) as part:
                schema = part.schema_arrow
                found = _names(schema, partition)
                if table is None:
                    names = found
                    table = Table(
                        Origin(file.name, "row"), list(map(tidy, names)), file.name, spool
                    )
                    if any(map(UNNAMED_INDEX.fullmatch, schema.names)):
                        file.notes.append("Left out the data frame's index, which has no name.")
                elif differing := sorted(set(found) ^ set(names)):
                    raise Trouble(
                        f"{file.name}: {content} and the first part differ in the columns "
                        f"{listing(differing)}; keep one table in the folder, or give one file."
                    )
                for arrays in _batches(part, partition, table.chunk_rows):
                    _add_batch(table, [arrays[name] for name in names], n_rows)
                    n_rows += len(arrays[names[0]])
    if table is None:
        raise Trouble(f"{file.name} is a folder without Parquet files; give a file.")
    is_folder = isinstance(file.content, Path)
    file.notes.append(
        f"Read {counted(len(parts), 'Parquet file') if is_folder else 'a Parquet file'}."
    )
    return table.finish(file.notes, troubles)


def _parts(folder: Path) -> list[tuple[Any, dict[str, str]]]:
    """The files in order, part-2 before part-10, with the values in folder names like year=2020."""

    def order(path: Path) -> list[Any]:
        return [int(s) if i % 2 else s for i, s in enumerate(re.split("([0-9]+)", str(path)))]

    def below(parent: Path, values: dict[str, str]) -> Iterator[tuple[Any, dict[str, str]]]:
        for path in sorted(parent.iterdir(), key=order):
            name, is_partition, value = map(unquote, path.name.partition("="))
            if path.is_dir():
                if is_partition:
                    yield from below(path, values | {name: value.replace(NULL_PARTITION, "")})
            elif path.is_file() and not path.name.startswith(("_", ".")):
                with path.open("rb") as part:
                    # A damaged part must be refused, not passed over.
                    if part.read(4) == b"PAR1" or path.suffix in (".parquet", ".parq"):
                        yield path, values

    return list(below(folder, {}))


def _index(schema: Any) -> list[Any]:
    """A data frame's index: names of columns, or the description of a range."""
    return list((schema.pandas_metadata or {}).get("index_columns", []))


def _names(schema: Any, partition: dict[str, str]) -> list[str]:
    """A named index comes first, as in the data frame's CSV file."""
    index = [each["name"] if isinstance(each, dict) else each for each in _index(schema)]
    ranges = [str(each["name"]) for each in _ranges(schema)]
    first = [name for name in index if name in schema.names or name in ranges]
    names = first + [name for name in schema.names if name not in first]
    names += [name for name in partition if name not in names]
    return [name for name in names if not UNNAMED_INDEX.fullmatch(name)]


def _ranges(schema: Any) -> list[dict[str, Any]]:
    return [each for each in _index(schema) if isinstance(each, dict) and each["name"]]


def _batches(part: Any, partition: dict[str, str], size: int) -> Iterator[dict[str, Any]]:
    arrow = require("pyarrow", extra="tables")
    ranges, done = _ranges(part.schema_arrow), 0
    for batch in part.iter_batches(size, use_threads=False):
        rows = np.arange(done, done + len(batch))
        done += len(batch)
        arrays = {r["name"]: arrow.array(r["start"] + r["step"] * rows) for r in ranges}
        arrays |= {name: arrow.array([value] * len(batch)) for name, value in partition.items()}
        if arrays := arrays | dict(zip(batch.schema.names, batch.columns, strict=True)):
            yield arrays


def _add_batch(table: Table, arrays: list[Any], n_before: int) -> None:
    # A row of nulls is a blank row, as it would be in a text file.
    blank = np.ones(len(arrays[0]), bool)
    for values in arrays:
        if blank.any():
            blank &= values.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
    if blank.all():
        return
    table.line_numbers.extend((n_before + 1 + np.flatnonzero(~blank)).tolist())
    for column, values in zip(table.columns, arrays, strict=True):
        _add_values(column, values.filter(~blank) if blank.any() else values)


def _add_values(column: StoredColumn, values: Any) -> None:
    types = require("pyarrow.types", extra="tables")
    if types.is_dictionary(values.type):
        values = values.dictionary_decode()
    kind = values.type
    if types.is_floating(kind) or types.is_integer(kind):
        numbers = values.to_numpy(zero_copy_only=False).astype(float)
        # A long identifier would lose its last digits to float64.
        is_long = types.is_integer(kind) and (np.abs(numbers) >= EXACT_INTEGERS).any()
        column.add_numbers(numbers, _texts(values) if is_long else None)
    elif types.is_decimal(kind):
        texts = ["" if value is None else f"{value:f}" for value in values.to_pylist()]
        column.add_numbers(np.array([float(text or "nan") for text in texts]), texts)
    elif types.is_nested(getattr(kind, "storage_type", kind)):
        column.fault = f"its cells are nested ({kind}); save one value in each cell"
        column.add_texts(["nested"] * len(values))
    elif types.is_temporal(kind):
        column.add_texts(["" if v is None else spell_moment(v) for v in values.to_pylist()])
    else:
        try:
            column.add_texts(_texts(values))
        except UnicodeDecodeError:
            column.fault = "its cells are binary data; save them as text"
            column.add_texts(["binary"] * len(values))


def _texts(values: Any) -> list[str]:
    return [
        "" if value is None else value.decode() if isinstance(value, bytes) else str(value)
        for value in values.to_pylist()
    ]
