"""Builds the source distribution, installs it in a fresh environment, and runs its own tests.

It tests the interpreter that runs it. Arguments that are not listed here go to pytest.
"""

import argparse
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

from trees import ROOT, SHARED, SWITCHES, run

DESCRIBE = """
import sys, fsopt
from fsopt._core.platform import HAS_OPENMP, RUNS_AVX2
print(f"Python {sys.version.split()[0]}, OpenMP {HAS_OPENMP}, AVX2 {RUNS_AVX2}: {fsopt.__file__}")
assert fsopt.__file__.startswith(sys.prefix), "this is not the installed package"
"""
CHECK_PORTABLE = """
from pathlib import Path
assert not (HAS_OPENMP or RUNS_AVX2 or list(Path(fsopt.__file__).parent.rglob("*_avx2.*so")))
"""


def unpacked_sdist(python: Path, folder: Path, isolated: bool) -> Path:
    # Setuptools would add every file that an earlier build listed here.
    (ROOT / "fsopt.egg-info" / "SOURCES.txt").unlink(missing_ok=True)
    flags = [] if isolated else ["--no-isolation"]
    run(python, "-m", "build", "--quiet", "--sdist", *flags, "--outdir", folder, ROOT, cwd=folder)
    (archive,) = folder.glob("*.tar.gz")
    with tarfile.open(archive) as members:
        members.extractall(folder, filter="data")
    return folder / archive.name.removesuffix(".tar.gz")


def check(folder: Path, arguments: argparse.Namespace, for_pytest: list[str]) -> None:
    isolated = arguments.venv is None
    python = (arguments.venv or folder / "venv") / "bin" / "python"
    install = [python, "-m", "pip", "install", "--quiet"]
    if isolated:
        run(sys.executable, "-m", "venv", folder / "venv")
        run(*install, "--requirement", "requirements-dev.txt")
    else:
        install += ["--no-build-isolation", "--no-deps", "--force-reinstall"]
    source = unpacked_sdist(python, folder, isolated)
    run(*install, source, **dict.fromkeys(SWITCHES if arguments.portable else [], "1"))

    # The tests run from this folder, where they would import the sources first.
    shutil.rmtree(source / "fsopt")
    run(python, "-c", DESCRIBE + (CHECK_PORTABLE if arguments.portable else ""), cwd=source)
    run(python, "-m", "pytest", *for_pytest, cwd=source, FSOPT_SHARED=SHARED)


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    options.add_argument("--portable", action="store_true", help="build without OpenMP and AVX2")
    options.add_argument(
        "--venv",
        type=lambda path: Path(path).resolve(),
        help="install into this environment, which has every requirement, instead of a fresh one",
    )
    with tempfile.TemporaryDirectory(prefix="fsopt-sdist-") as folder:
        check(Path(folder).resolve(), *options.parse_known_args())


if __name__ == "__main__":
    main()
