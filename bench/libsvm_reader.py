"""Times fsopt's LIBSVM reader beside scikit-learn's, on decompressed files."""

import argparse
import lzma
import shutil
import tempfile
from pathlib import Path

import numpy as np
from sklearn.datasets import load_svmlight_file

import fsopt
from bench import harness

HEADER = ["Data", "MB", "fsopt, s", "fsopt, MB/s", "scikit-learn, s", "Speed-up"]


def decompress(source: Path, folder: Path) -> Path:
    if source.suffix != ".xz":
        return source
    with lzma.open(source) as packed, (folder / source.stem).open("wb") as plain:
        shutil.copyfileobj(packed, plain)
    return folder / source.stem


def readers_agree(path: Path) -> bool:
    X, y = fsopt.read_libsvm(path)
    peer_X, peer_y = load_svmlight_file(path)
    return X.shape == peer_X.shape and (peer_X != X).nnz == 0 and np.array_equal(y, peer_y)


def compare(path: Path) -> list[float]:
    if not readers_agree(path):
        raise SystemExit(f"The two readers disagree on {path.name}.")
    megabytes = path.stat().st_size / 1e6
    ours = harness.median_seconds(lambda: fsopt.read_libsvm(path))
    theirs = harness.median_seconds(lambda: load_svmlight_file(path))
    return [megabytes, ours, megabytes / ours, theirs, theirs / ours]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.libsvm_reader", description=__doc__)
    parser.add_argument("--sets", nargs="+", default=["a9a", "w8a", "news20"], metavar="NAME")
    harness.add_data_option(parser)
    options = parser.parse_args()
    folder = harness.DataFolder.find(options.data)
    files = {name: folder.file(name) for name in options.sets}
    harness.print_heading("Reading LIBSVM text", ["scikit-learn"])
    with tempfile.TemporaryDirectory() as scratch:
        rows = [[name, *compare(decompress(file, Path(scratch)))] for name, file in files.items()]
    harness.print_table(HEADER, rows)


if __name__ == "__main__":
    main()
