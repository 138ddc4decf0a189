"""Builds a Linux wheel that holds its own OpenMP, and tries it where no compiler can be found."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

from trees import ROOT, run


def repaired_wheel(folder: Path) -> Path:
    """It is built from a source distribution, so that nothing stale in the clone gets in."""
    (ROOT / "fsopt.egg-info" / "SOURCES.txt").unlink(missing_ok=True)
    run(sys.executable, "-m", "build", "--quiet", "--outdir", folder, ROOT, cwd=folder)
    (plain,) = folder.glob("*.whl")
    with_patchelf = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    repair = ["auditwheel", "repair", "--wheel-dir", folder / "repaired", plain]
    run(sys.executable, "-m", *repair, PATH=with_patchelf)
    (repaired,) = (folder / "repaired").glob("*.whl")
    return repaired


def try_wheel(wheel: Path, folder: Path) -> None:
    run(sys.executable, "-m", "venv", folder / "venv")
    python = folder / "venv" / "bin" / "python"
    bare = {"cwd": folder, "PATH": str(python.parent), "CC": "no-compiler"}
    run(python, "-m", "pip", "install", "--quiet", "--only-binary", ":all:", wheel, **bare)
    run(python, ROOT / "tools" / "try_installed.py", **bare)
    run(python.with_name("fsopt"), "--version", **bare)


def main() -> None:
    if sys.platform != "linux":
        sys.exit("This builds Linux wheels only; on other systems, run cibuildwheel.")
    with tempfile.TemporaryDirectory(prefix="fsopt-wheel-") as name:
        wheel = repaired_wheel(Path(name))
        try_wheel(wheel, Path(name))
        (ROOT / "dist").mkdir(exist_ok=True)
        print(shutil.copy(wheel, ROOT / "dist"))


if __name__ == "__main__":
    main()
