"""Redraws the level-set paper's two figures, and prints the passes to each accuracy."""

import argparse
import math
from pathlib import Path

from bench import harness
from bench.level_set_figures.baselines import BASELINES
from bench.level_set_figures.curves import SCENARIOS, Curve, Experiment, starting_point
from bench.level_set_figures.drawing import draw
from bench.neyman_pearson.instance import Instance

ORACLES = ("newton", "svrg", "mirror-prox")
STEPS = ("bracket", "paper")
MILESTONES = (1e-2, 1e-4, 1e-6)
HEADER = ["Method", *(f"Passes to {each:.0e}" for each in MILESTONES), "Passes", "Last P", "Note"]


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench.level_set_figures", description=__doc__)
    parser.add_argument("--set", default="news20", metavar="NAME")
    parser.add_argument("--level", type=float, default=0.1)
    parser.add_argument("--radius", type=float, default=5.0)
    parser.add_argument("--oracles", nargs="*", choices=ORACLES, default=ORACLES)
    parser.add_argument(
        "--passes", type=float, default=500, help="for each curve (default: %(default)g)"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("docs/figures"),
        metavar="FOLDER",
        help="for the pictures (default: %(default)s)",
    )
    harness.add_data_option(parser)
    options = parser.parse_args()
    if not 1 <= options.passes < math.inf:
        parser.error("--passes must be a finite number, at least 1")
    return options


def table_row(curve: Curve) -> list[object]:
    milestones = [curve.passes_to(error) for error in MILESTONES]
    return [curve.name, *milestones, curve.passes[-1], curve.errors[-1], curve.note]


def main() -> None:
    options = parse_options()
    folder = harness.DataFolder.find(options.data)
    instance = Instance.load(folder, options.set, options.level, options.radius)
    optimum, source = instance.reference(folder, options.set)
    if optimum == math.inf:
        raise SystemExit("The problem is infeasible; raise --level or --radius.")
    options.out.mkdir(parents=True, exist_ok=True)
    harness.print_heading(f"Level-set methods on {options.set}")
    print(f"Level {options.level:g}, radius {options.radius:g}.", end=" ")
    print(f"The optimum is {optimum:.9f}, from {source}. An empty cell means not reached.\n")
    for scenario in SCENARIOS:
        start = starting_point(instance, scenario)
        experiment = Experiment(instance, optimum, scenario, start, options.passes)
        curves = [
            experiment.level_set_curve(oracle, step) for oracle in options.oracles for step in STEPS
        ]
        curves += [experiment.baseline_curve(baseline) for baseline in BASELINES]
        title = f"{scenario.method.upper()} from the {scenario.start} start"
        path = options.out / f"{scenario.method}.png"
        draw(curves, f"{title}, on {options.set}", path)
        print(f"## {title}\n\n![{title}]({path})\n")
        harness.print_table(HEADER, map(table_row, curves))


if __name__ == "__main__":
    main()
