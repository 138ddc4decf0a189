"""Copies of the source tree in which to build with other flags."""

import filecmp
import os
import shutil
import subprocess
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHARED = os.environ.get("FSOPT_SHARED", str(ROOT.parent / "shared"))
TESTED_SOURCES = ["fsopt", "tests", "bench", "docs", "examples", "tools"]
TESTED_SOURCES += ["README.md", "pyproject.toml", "setup.py"]
BUILT_SUFFIXES = {".so", ".pyc"}
SWITCHES = ["FSOPT_NO_OPENMP", "FSOPT_NO_AVX2"]


def run(*command: str | Path, cwd: Path = ROOT, **variables: str) -> None:
    """Exits if the command fails. It inherits no switch of the build."""
    ours = {"PYTHONPATH", "FSOPT_SANITIZE", *SWITCHES}
    inherited = {name: value for name, value in os.environ.items() if name not in ours}
    if subprocess.run(command, cwd=cwd, env=inherited | variables).returncode:
        sys.exit(f"Failed: {' '.join(map(str, command))}")


def mirror(names: Iterable[str], tree: Path) -> None:
    """Makes these files and folders of `tree` equal to ours, and touches only what differs."""
    for name in names:
        wanted = sources_under(ROOT, name)
        for stale in sources_under(tree, name) - wanted:
            (tree / stale).unlink()
        for path in wanted:
            copy = tree / path
            if not (copy.exists() and filecmp.cmp(ROOT / path, copy, shallow=False)):
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(ROOT / path, copy)


def sources_under(tree: Path, name: str) -> set[Path]:
    return {
        path.relative_to(tree)
        for path in [tree / name, *(tree / name).rglob("*")]
        if path.is_file() and path.suffix not in BUILT_SUFFIXES
    }


def build_in_place(
    tree: Path, environment: Mapping[str, str], python: str | Path = sys.executable
) -> None:
    command = [python, "setup.py", "--quiet", "build_ext", "--inplace"]
    subprocess.run(command, cwd=tree, env=environment, check=True)
