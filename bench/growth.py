"""How time and peak memory grow with the rows, the columns and the constraints.

    python -m bench.growth
    python -m bench.growth --rows 1000 --largest 0 --models svm dro

Each case runs once, in a fresh process, on generated data. Seconds count set-up and certificate.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import fsopt
from bench.harness import (
    Limits,
    Unfinished,
    add_limit_options,
    bytes_of,
    print_heading,
    print_table,
    run_isolated,
    timed,
)
from bench.harness.memory import growth_during

COLUMNS = {"dense": 20, "sparse": 10_000}
ROW_ENTRIES = 20  # of sparse data, whatever its columns
NOISE = 0.5
CONTRARY = 5  # every fifth group has its labels reversed, so that the groups' caps bind


@dataclass(frozen=True)
class Case:
    model: str
    layout: str
    rows: int
    columns: int
    groups: int = 10

    @property
    def constraints(self) -> int:
        return {"group_risk": self.groups, "neyman_pearson": 1}.get(self.model, 0)


class Table(NamedTuple):
    X: Any
    targets: np.ndarray
    labels: np.ndarray
    groups: np.ndarray


class Measurement(NamedTuple):
    method: str
    status: str
    passes: float
    seconds: float
    data_bytes: int
    added_bytes: int
    verify_seconds: float


MODELS: dict[str, Callable[[Table], Any]] = {
    "neyman_pearson": lambda t: fsopt.models.neyman_pearson(t.X, t.labels, level=0.1, radius=5),
    "group_risk": lambda t: fsopt.models.group_risk(t.X, t.labels, t.groups, level=0.75, radius=5),
    "svm": lambda t: fsopt.models.svm(t.X, t.labels, l2=1e-4),
    "elastic_net": lambda t: fsopt.models.elastic_net(t.X, t.targets, l1=1e-4, l2=1e-4),
    "dro": lambda t: fsopt.models.dro(t.X, t.labels, penalty=1, l2=1e-4),
}


def generate(case: Case) -> Table:
    """Rows of norm about 1, whose targets are a planted score of variance 1, plus noise."""
    rng = np.random.default_rng(0)
    X = (dense_rows if case.layout == "dense" else sparse_rows)(case.rows, case.columns, rng)
    scores = X @ rng.standard_normal(case.columns)
    targets = (scores - scores.mean()) / scores.std() + NOISE * rng.standard_normal(case.rows)
    groups = np.arange(case.rows, dtype=np.int32) % case.groups
    if case.model == "group_risk":
        targets[groups % CONTRARY == CONTRARY - 1] *= -1
    return Table(X, targets, targets > 0, groups)


def dense_rows(n_rows: int, n_columns: int, rng: np.random.Generator) -> np.ndarray:
    X = rng.standard_normal((n_rows, n_columns))
    X /= np.sqrt(n_columns)
    X[:, 0] = 0.5  # lets a model without an intercept trade one class against the other
    return X


def sparse_rows(n_rows: int, n_columns: int, rng: np.random.Generator) -> Any:
    """An entry in each of a few bands of columns, from common ones to rare, as in text."""
    widths = np.geomspace(1, n_columns - ROW_ENTRIES + 1, ROW_ENTRIES + 1).round() - 1
    edges = (widths + np.arange(ROW_ENTRIES + 1)).astype(np.int32)
    indices = rng.integers(edges[:-1], edges[1:], (n_rows, ROW_ENTRIES), dtype=np.int32).ravel()
    values = rng.uniform(0.5, 1.5, len(indices)) / np.sqrt(ROW_ENTRIES)
    pointers = np.arange(0, len(indices) + 1, ROW_ENTRIES, dtype=np.int32)
    return sparse.csr_array((values, indices, pointers), (n_rows, n_columns))


def measure(case: Case) -> Measurement:
    """Raises `CertificateError` unless plain NumPy confirms the result."""
    warnings.simplefilter("ignore", fsopt.ConvergenceWarning)  # the status is in the table
    table, runs = generate(case), []

    def solve() -> tuple[Any, fsopt.Result]:
        problem = MODELS[case.model](table)
        return problem, fsopt.solve(problem)

    added = growth_during(lambda: runs.append(timed(solve)))
    seconds, (problem, result) = runs[0]
    verify_seconds, _ = timed(lambda: fsopt.verify(problem, result))
    facts = result.method, str(result.status), result.passes, seconds
    return Measurement(*facts, bytes_of(table.X), added, verify_seconds)


def cases(model: str, layout: str, rows: int) -> Iterator[Case]:
    """Columns and constraints vary at 10 times the rows, where overhead does not hide them."""
    middle = Case(model, layout, 10 * rows, COLUMNS[layout])
    yield from (replace(middle, rows=factor * rows) for factor in (1, 10, 100))
    yield replace(middle, columns=10 * middle.columns)
    if model == "group_risk":
        yield from (replace(middle, groups=groups) for groups in (1, 100))


def row_of(case: Case, limits: Limits) -> list[object]:
    sizes = [case.layout, f"{case.rows:,}", f"{case.columns:,}", case.constraints]
    warm_up = partial(measure, replace(case, rows=200))
    try:
        run = run_isolated(partial(measure, case), limits, warm_up)
    except Unfinished as reason:
        return [*sizes, None, str(reason), *[None] * 5]
    memory = run.data_bytes / 1e6, run.added_bytes / run.data_bytes
    return [*sizes, run.method, run.status, run.passes, run.seconds, *memory, run.verify_seconds]


def print_cases(title: str, chosen: list[Case], limits: Limits) -> None:
    header = ["Data", "Rows", "Columns", "Constraints", "Method", "Status", "Passes", "Seconds"]
    header += ["Data, MB", "Added peak / data", "verify, s"]
    print(f"## {title}\n")
    print_table(header, [row_of(case, limits) for case in chosen])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--models", nargs="*", choices=MODELS, default=list(MODELS))
    parser.add_argument("--layouts", nargs="+", choices=COLUMNS, default=list(COLUMNS))
    parser.add_argument(
        "--rows", type=int, default=10_000, help="of the smallest case (default: %(default)d)"
    )
    parser.add_argument(
        "--largest",
        type=int,
        default=10_000_000,
        metavar="ROWS",
        help="of the last Neyman-Pearson case, which 0 leaves out (default: %(default)d)",
    )
    add_limit_options(parser)
    options = parser.parse_args()
    limits = Limits.from_options(options)
    print_heading("Growth")
    for model in options.models:
        chosen = [case for layout in options.layouts for case in cases(model, layout, options.rows)]
        print_cases(model, chosen, limits)
    if options.largest:
        largest = Case("neyman_pearson", "dense", options.largest, COLUMNS["dense"])
        print_cases(f"neyman_pearson on {options.largest:,} rows", [largest], limits)


if __name__ == "__main__":
    main()
