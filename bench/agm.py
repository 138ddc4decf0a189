"""What adaptive L and the optimised prox-function each gain: python -m bench.agm"""

import argparse
import warnings
from typing import Any

import fsopt
from bench.harness import DataFolder, add_data_option, print_heading, print_table

VARIANTS: dict[str, dict[str, Any]] = {
    "fixed L": {"adaptive": False},
    "adaptive L": {},
    "fixed L, optimised prox": {"adaptive": False, "prox": "optimized"},
    "adaptive L, optimised prox": {"prox": "optimized"},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--sets", nargs="+", default=["heart_scale", "a9a"])
    parser.add_argument("--l2", type=float, default=1e-4)
    parser.add_argument("--tol", type=float, default=1e-4)
    parser.add_argument("--seconds", type=float, default=8, help="the limit of each solve")
    arguments = parser.parse_args()
    folder = DataFolder.find(arguments.data)
    warnings.simplefilter("ignore", fsopt.ConvergenceWarning)  # the table shows each status

    print_heading(f"SVM with intercept, l2 = {arguments.l2:g}, to a gap of {arguments.tol:g}")
    rows = []
    for name in arguments.sets:
        problem = fsopt.models.svm(*fsopt.read_libsvm(folder.file(name)), l2=arguments.l2)
        for method in ("agm-inf", "agm-1"):
            for variant, options in VARIANTS.items():
                result = fsopt.solve(
                    problem, method, tol=arguments.tol, time_limit=arguments.seconds, **options
                )
                fsopt.verify(problem, result)
                figures = result.status, result.gap, result.passes, result.seconds
                rows.append((name, method, variant, *figures))
    print_table(("data", "method", "variant", "status", "gap", "passes", "seconds"), rows)


if __name__ == "__main__":
    main()
