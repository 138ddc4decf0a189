"""`save`, `load` and `load_metadata`."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeGuard

import numpy as np

from fsopt.io.saved.archive import REAL, Archive, open_archive, write_archive
from fsopt.io.saved.certificates import pack_certificate, read_certificate
from fsopt.solving.result import Record, Result, Status
from fsopt.terms.factors import Factors

# These are the stored names, spelt out so that a change to a class cannot change the format.
TEXTS = ("status", "message", "method")
NUMBERS = (
    "intercept",
    "objective",
    "lower_bound",
    "gap",
    "violation",
    "tol",
    "rtol",
    "passes",
    "seconds",
)
HISTORY = ("passes", "seconds", "objective", "lower_bound", "gap", "violation")
FACTORS = {"left": 2, "values": 1, "right": 2}


def save(
    result: Result, path: str | os.PathLike[str], *, metadata: Mapping[str, Any] | None = None
) -> None:
    """Writes a whole result to an .npz file, which holds no pickle and no copy of the data.

    Parameters
    ----------
    result : Result
    path : str or path-like
        The file, which is replaced whole or not at all.
    metadata : mapping, optional
        Anything that JSON can hold. `load_metadata` gives it back.

    Examples
    --------
    >>> import fsopt
    >>> problem = fsopt.models.svm([[0], [1], [2], [3]], [0, 1, 0, 1], l2=0.1)
    >>> fsopt.save(fsopt.solve(problem), "model.npz")
    """
    if not isinstance(result, Result) or not isinstance(path, str | os.PathLike):
        raise TypeError("Call save(result, path) with the result of a solve and a file's path.")
    kind, certificate = pack_certificate(result.certificate)
    history = [[getattr(record, name) for name in HISTORY] for record in result.history]
    arrays: dict[str, Any] = {
        "constraints": result.constraints,
        "multipliers": result.multipliers,
        "levels": [level for _, level in result._limits],
        "history": np.reshape(history, (-1, len(HISTORY))),
    }
    if result.factors is None:
        arrays["x"] = result.x
    else:
        arrays |= {f"factors.{name}": getattr(result.factors, name) for name in FACTORS}
    if result._floors is not None:
        arrays["floors"] = result._floors
    if result.worst_case_weights is not None:
        arrays["worst_case_weights"] = result.worst_case_weights
    header: dict[str, Any] = {
        **{name: str(getattr(result, name)) for name in TEXTS},
        **{name: _spelt(float(getattr(result, name))) for name in NUMBERS},
        "constraint_names": [str(name) for name, _ in result._limits],
        "certificate": kind,
        "metadata": _as_metadata(metadata),
    }
    if result._caveat:
        header["caveat"] = result._caveat
    if _are_plain(result._columns):
        header["column_names"] = result._columns
    reals = {name: np.asarray(array, REAL) for name, array in arrays.items()}
    write_archive(path, header, reals | certificate)


def load(path: str | os.PathLike[str]) -> Result:
    """Reads a result that `save` or the `fsopt` command wrote. Only `verify` checks its claims.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    Result

    Raises
    ------
    ValueError
        If the file is damaged, of another kind, or from a newer release.

    Examples
    --------
    >>> import fsopt
    >>> problem = fsopt.models.svm([[0], [1], [2], [3]], [0, 1, 0, 1], l2=0.1)
    >>> fsopt.save(fsopt.solve(problem), "model.npz")
    >>> print(fsopt.load("model.npz").status)
    optimal
    """
    with open_archive(path) as archive:
        header = archive.header
        names = _entry(header, "constraint_names", list)
        constraints, multipliers, levels = (
            archive.array(name, 1) for name in ("constraints", "multipliers", "levels")
        )
        if not all(isinstance(name, str) for name in names) or not (
            len(names) == len(constraints) == len(multipliers) == len(levels)
        ):
            raise ValueError("its constraints, multipliers, levels and names do not match")
        history = archive.array("history", 2)
        if history.shape[1] != len(HISTORY):
            raise ValueError("its history has the wrong number of columns")
        fields: dict[str, Any] = {name: _number(header, name) for name in NUMBERS}
        if "floors" in archive:
            fields["_floors"] = archive.array("floors", 1)
            if len(fields["_floors"]) != len(levels):
                raise ValueError("its floors and levels do not match")
        if "worst_case_weights" in archive:
            fields["worst_case_weights"] = archive.array("worst_case_weights", 1)
        return Result(
            status=Status(_entry(header, "status", str)),
            message=_entry(header, "message", str),
            method=_entry(header, "method", str),
            x=_coefficients(archive),
            constraints=constraints,
            multipliers=multipliers,
            certificate=read_certificate(_entry(header, "certificate", str), archive),
            history=tuple(
                Record(**dict(zip(HISTORY, row, strict=True))) for row in history.tolist()
            ),
            _limits=tuple(zip(names, levels.tolist(), strict=True)),
            _columns=tuple(columns) if _are_plain(columns := header.get("column_names")) else None,
            _caveat=str(header.get("caveat", "")),
            **fields,
        )


def load_metadata(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Reads the metadata that was saved with a result, and not the result's arrays.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    dict
        From the command: the model, its parameters, the labels and the columns.

    Examples
    --------
    >>> import fsopt
    >>> problem = fsopt.models.svm([[0], [1], [2], [3]], [0, 1, 0, 1], l2=0.1)
    >>> fsopt.save(fsopt.solve(problem), "model.npz", metadata={"fold": 3})
    >>> fsopt.load_metadata("model.npz")
    {'fold': 3}
    """
    with open_archive(path) as archive:
        return _entry(archive.header, "metadata", dict)


def _as_metadata(metadata: Mapping[str, Any] | None) -> dict[str, Any]:
    if not isinstance(metadata, Mapping | None):
        raise TypeError(f"metadata is a {type(metadata).__name__}; give a dict.")
    try:
        return json.loads(json.dumps(dict(metadata or {}), allow_nan=False, default=_plain))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"metadata cannot be saved ({error}); use text, finite numbers, lists and dicts."
        ) from None


def _are_plain(names: Any) -> TypeGuard[Sequence[str | int]]:
    """Whether JSON gives these names back as they are."""
    return isinstance(names, list | tuple) and all(type(name) in (str, int) for name in names)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"it holds a {type(value).__name__}")


def _spelt(number: float) -> float | str:
    """JSON has no infinities."""
    return number if math.isfinite(number) else repr(number)


def _entry(header: dict[str, Any], name: str, kind: type) -> Any:
    if not isinstance(header.get(name), kind):
        raise ValueError(f"its {name} is missing or of the wrong type")
    return header[name]


def _number(header: dict[str, Any], name: str) -> float:
    value: Any = header.get(name)
    if type(value) not in (int, float) and value not in ("inf", "-inf", "nan"):
        raise ValueError(f"its {name} is not a number")
    return float(value)


def _coefficients(archive: Archive) -> Any:
    if "factors.values" not in archive:
        return archive.array("x", 1, 2)
    left, values, right = (archive.array(f"factors.{name}", n) for name, n in FACTORS.items())
    if not left.shape[1] == len(values) == right.shape[1]:
        raise ValueError("its factors differ in rank")
    return Factors(left, values, right)
