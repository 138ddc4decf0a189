"""Times fsopt and its peers on Neyman-Pearson problems, from arrays in memory to accuracy 1e-6."""

import argparse
import itertools
import math
from functools import partial

from bench import harness
from bench.harness import DataFolder, Finish, Limits, Race, Unfinished, finite
from bench.neyman_pearson.contenders import ACCURACY, FSOPT, PEER_KEYS, am_fls, peers_for
from bench.neyman_pearson.instance import Answer, Instance

DETAILS = ["Solver", "Seconds", "Time / fastest peer's", "Passes", "Tolerance", "Error", "Note"]
SUMMARY = [
    "Data",
    "Level",
    "Radius",
    "fsopt, s",
    "Passes",
    "Fastest peer",
    "Peer, s",
    "Speed-up",
    "fsopt's peak memory / data",
]


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench.neyman_pearson", description=__doc__)
    parser.add_argument("--sets", nargs="+", default=["a9a", "w8a", "news20"], metavar="NAME")
    parser.add_argument("--levels", nargs="+", type=float, default=[0.1], metavar="LEVEL")
    parser.add_argument("--radii", nargs="+", type=float, default=[5.0], metavar="RADIUS")
    parser.add_argument("--peers", nargs="*", choices=PEER_KEYS, default=PEER_KEYS)
    harness.add_data_option(parser)
    harness.add_limit_options(parser)
    return parser.parse_args()


def passes_of(finish: Finish[Answer]) -> float | None:
    return None if finish.answer is None else finish.answer.passes


def memory_multiple(instance: Instance, limits: Limits) -> float | str:
    solve, warm_up = (partial(am_fls, each, ACCURACY) for each in (instance, Instance.tiny()))
    try:
        peak = harness.peak_memory(solve, warm_up, limits)
    except Unfinished as reason:
        return str(reason)
    return peak / harness.bytes_of(instance.X, instance.y)


def compare(instance: Instance, optimum: float, keys: list[str], limits: Limits) -> list[object]:
    """Prints how each contender did, and returns the measured cells of the summary."""
    race: Race[Instance, Answer] = Race(
        instance, Instance.tiny(), lambda found: instance.error(found.x, optimum), ACCURACY, limits
    )
    ours = race.run(FSOPT)
    theirs = [race.run(peers_for(instance, limits)[key]) for key in keys]
    ours, theirs = harness.in_turns(ours, theirs)
    fastest = min([Finish("none finished"), *theirs], key=lambda finish: finish.seconds)
    rows = [
        [
            finish.name,
            finite(finish.seconds),
            finite(finish.seconds / fastest.seconds),
            passes_of(finish),
            finish.tolerance,
            finish.error,
            finish.note,
        ]
        for finish in (ours, *theirs)
    ]
    harness.print_table(DETAILS, rows)
    return [
        finite(ours.seconds),
        passes_of(ours),
        fastest.name,
        finite(fastest.seconds),
        finite(fastest.seconds / ours.seconds),
        memory_multiple(instance, limits),
    ]


def main() -> None:
    options = parse_options()
    folder, limits = DataFolder.find(options.data), Limits.from_options(options)
    for name in options.sets:
        folder.file(name)
    harness.print_heading("Neyman-Pearson classification", ["cvxpy", "clarabel"])
    summary = []
    for name, level, radius in itertools.product(options.sets, options.levels, options.radii):
        instance = Instance.load(folder, name, level, radius)
        optimum, source = instance.reference(folder, name)
        print(f"## {name}, level {level:g}, radius {radius:g}\n")
        if optimum == math.inf:
            print(f"Not timed: the problem is infeasible, by {source}.\n")
            continue
        rows, columns = instance.X.shape
        print(f"{rows:,} by {columns:,}. The optimum is {optimum:.9f}, from {source}.\n")
        summary.append([name, level, radius, *compare(instance, optimum, options.peers, limits)])
    print("## Summary\n")
    harness.print_table(SUMMARY, summary)


if __name__ == "__main__":
    main()
