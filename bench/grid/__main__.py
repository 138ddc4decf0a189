"""Races fsopt against the fastest peer on each cell of the grid, from arrays in memory to 1e-6."""

import argparse
import re
import statistics
import sys
import warnings

from bench import harness
from bench.grid import unrivalled
from bench.grid.cells import cells
from bench.grid.chain import ChainCell
from bench.grid.peers import peers_of
from bench.grid.race import race

PACKAGES = ["scikit-learn", "celer", "skglm", "glum", "rehline", "python-crfsuite"]
HEADER = ["Cell", "fsopt, s", "Fastest peer", "Peer, s", "Ratio"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.grid", description=__doc__)
    parser.add_argument("--cells", default="", metavar="PATTERN", help="only those that match")
    harness.add_data_option(parser)
    options = parser.parse_args()
    folder = harness.DataFolder.find(options.data)
    harness.print_heading("The grid", PACKAGES)
    warnings.simplefilter("ignore")  # peers warn at the tolerances that turn out too loose
    chain, outcomes = ChainCell(folder), {}
    for cell in [*cells(folder), chain]:
        if re.search(options.cells, cell.name):
            peers = cell.peers() if isinstance(cell, ChainCell) else peers_of(cell)
            outcomes[cell.name] = outcome = race(cell, peers)
            print(
                f"{cell.name}: {outcome.ratio:.2f} to {outcome.peer}", file=sys.stderr, flush=True
            )
    rows = [
        [name, each.seconds, each.peer or "none within", each.peer_seconds, each.ratio]
        for name, each in outcomes.items()
    ]
    if ratios := {name: each.ratio for name, each in outcomes.items()}:
        harness.print_table(HEADER, rows)
        worst, mean = (
            min(ratios, key=ratios.__getitem__),
            statistics.geometric_mean(ratios.values()),
        )
        print(f"Worst: {ratios[worst]:.2f}, {worst}. Geometric mean: {mean:.2f}.\n")
    if re.search(options.cells, "unrivalled"):
        harness.print_table(unrivalled.HEADER, unrivalled.rows(folder))


if __name__ == "__main__":
    main()
