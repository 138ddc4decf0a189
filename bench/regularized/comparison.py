"""Races fsopt's "auto" against peers on one model, and prints the tables."""

import argparse
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fsopt
from bench import harness
from bench.harness import Contender, DataFolder, Finish, Race, finite

ACCURACY = 1e-6
DETAILS = ["Solver", "Seconds", "Time / fastest peer's", "Tolerance", "Error", "Note"]
SUMMARY = ["Data", "fsopt, s", "Method", "Passes", "Fastest peer", "Peer, s", "Speed-up"]

Vector = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Instance:
    """The matrix comes ready-made in both layouts, so that no solver pays for converting it."""

    X: Any
    X_csc: Any
    y: Vector
    l2: float
    l1: float

    @classmethod
    def of(cls, X: Any, y: Vector, l2: float, l1: float) -> "Instance":
        return cls(X, X.tocsc(), np.where(y == y.max(), 1.0, -1.0), l2, l1)

    def penalty(self, x: Vector) -> float:
        return float(self.l2 / 2 * (x @ x) + self.l1 * np.abs(x).sum())


def peer(
    name: str,
    package: str,
    solve: Callable[[Instance, float], Vector],
    tolerances: Sequence[float],
) -> Contender[Instance, Vector]:
    advice = f"{package} is absent; pip install -r requirements-dev.txt -r bench/requirements.txt"
    return Contender(name, solve, tolerances, skipped="" if find_spec(package) else advice)


@dataclass(frozen=True)
class Comparison:
    """`model` names a builder of fsopt.models, and `risk` states its risk in NumPy."""

    model: str
    risk: Callable[[Vector, Vector], float]
    peers: Mapping[str, Contender[Instance, Vector]]
    packages: Sequence[str]

    def problem(self, instance: Instance) -> fsopt.RegularizedProblem:
        build = getattr(fsopt.models, self.model)
        return build(instance.X, instance.y, l2=instance.l2, l1=instance.l1, intercept=False)

    def objective(self, instance: Instance, x: Vector) -> float:
        return self.risk(instance.y, instance.X @ x) + instance.penalty(x)

    def main(self, sets: Sequence[str], l2: float, l1: float | None = None) -> None:
        parser = argparse.ArgumentParser(prog=f"python -m bench.{self.model}")
        parser.add_argument("--sets", nargs="+", default=sets, metavar="NAME")
        parser.add_argument("--l2", type=float, default=l2)
        if l1 is not None:
            parser.add_argument("--l1", type=float, default=l1)
        parser.add_argument("--peers", nargs="*", choices=list(self.peers), default=self.peers)
        harness.add_data_option(parser)
        options = parser.parse_args()
        l2, l1 = options.l2, getattr(options, "l1", 0.0)
        folder = DataFolder.find(options.data)
        files = {name: folder.file(name) for name in options.sets}
        harness.print_heading(f"{self.model}, l2={l2:g}, l1={l1:g}, no intercept", self.packages)
        summary = []
        for name, file in files.items():
            instance = Instance.of(*fsopt.read_libsvm(file), l2, l1)
            optimum = folder.optimum(self.model, name, l2=l2, l1=l1, intercept=False)
            if optimum is None:
                problem = self.problem(instance)
                optimum = fsopt.verify(problem, fsopt.solve(problem, tol=1e-9)).lower_bound
            rows, columns = instance.X.shape
            print(f"## {name}\n\n{rows:,} by {columns:,}. The optimum is {optimum:.9f}.\n")
            summary.append([name, *self._compare(instance, optimum, options.peers)])
        print("## Summary\n")
        harness.print_table(SUMMARY, summary)

    def _compare(self, instance: Instance, optimum: float, keys: Sequence[str]) -> list[object]:
        """Prints how each contender did, and returns the measured cells of the summary."""
        race: Race[Instance, Vector] = Race(
            instance, instance, lambda x: self.objective(instance, x) - optimum, ACCURACY
        )
        result = fsopt.solve(self.problem(instance), tol=ACCURACY)
        ours = race.run(Contender("fsopt, auto", self._solve, [ACCURACY]))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the race judges each answer, whatever its solver says
            theirs = [race.run(self.peers[key]) for key in keys]
            ours, theirs = harness.in_turns(ours, theirs)
        fastest = min([Finish("none finished"), *theirs], key=lambda finish: finish.seconds)
        rows = [
            [
                finish.name,
                finite(finish.seconds),
                finite(finish.seconds / fastest.seconds),
                finish.tolerance,
                finish.error,
                finish.note,
            ]
            for finish in (ours, *theirs)
        ]
        harness.print_table(DETAILS, rows)
        speed_up = finite(fastest.seconds / ours.seconds)
        work = finite(ours.seconds), result.method, result.passes
        return [*work, fastest.name, finite(fastest.seconds), speed_up]

    def _solve(self, instance: Instance, tolerance: float) -> Vector:
        return fsopt.solve(self.problem(instance), tol=tolerance).x
