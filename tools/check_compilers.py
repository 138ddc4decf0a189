"""Runs the tests on builds with Clang, and with fused multiply-add, as ARM has by default.

A fused product and sum is rounded once, which can undo a compensated sum. Arguments that are not
listed here go to pytest. The builds stay in build/compilers.
"""

import argparse
import os
import platform
import shutil
import sys

from trees import ROOT, SHARED, TESTED_SOURCES, build_in_place, mirror, run

FUSED = "-ffp-contract=fast" + " -mfma" * (platform.machine() == "x86_64")
BUILDS = {"clang": ("clang", ""), "clang-fused": ("clang", FUSED), "gcc-fused": ("gcc", FUSED)}
HAS_THREADS = """
from fsopt._core.platform import HAS_OPENMP
assert HAS_OPENMP, "This compiler has no OpenMP; install its library, such as libomp-dev."
"""


def check(name: str, for_pytest: list[str]) -> None:
    (compiler, flags), tree = BUILDS[name], ROOT / "build" / "compilers" / name
    if shutil.which(compiler) is None:
        sys.exit(f"The build {name!r} needs {compiler}; install it, or name others with --builds.")
    mirror(TESTED_SOURCES, tree)
    # CPPFLAGS adds to Python's own flags, where CFLAGS would replace them.
    switches = {"CC": compiler, "LDSHARED": f"{compiler} -shared", "CPPFLAGS": flags}
    build_in_place(tree, os.environ | switches)
    here = {"cwd": tree, "PYTHONPATH": str(tree), "FSOPT_SHARED": SHARED}
    run(sys.executable, "-c", HAS_THREADS, **here)
    run(sys.executable, "-m", "pytest", "-n", "2", "--dist", "loadfile", *for_pytest, **here)


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    options.add_argument("--builds", nargs="+", choices=BUILDS, default=list(BUILDS))
    arguments, for_pytest = options.parse_known_args()
    for name in arguments.builds:
        print(f"Building {name}", flush=True)
        check(name, for_pytest)


if __name__ == "__main__":
    main()
