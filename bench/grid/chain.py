"""The grid's cell for `chain_crf`, and its peer CRFsuite."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import numpy as np

import fsopt
from bench.chains import Words, select
from bench.harness import Contender, DataFolder, half_decades

N_WORDS, L2 = 626, 0.01


@dataclass(frozen=True, eq=False)
class ChainCell:
    folder: DataFolder
    name = f"ocr_letters: chain_crf, l2 = {L2:g}"

    @cached_property
    def words(self) -> Words:
        data = np.load(self.folder.file("ocr_letters.npz"))
        return select(data, np.arange(len(data["folds"])) < N_WORDS)

    def results(self, tol: float) -> list[fsopt.Result]:
        return [fsopt.solve(fsopt.models.chain_crf(*self.words, l2=L2), tol=tol)]

    @cached_property
    def optimum(self) -> float:
        return self.results(1e-8)[0].lower_bound

    def error(self, answer: Any) -> float:
        """CRFsuite's answer is its own last objective."""
        return (answer[0].objective if isinstance(answer, list) else answer) - self.optimum

    @cached_property
    def trainer(self) -> Any:
        """It holds the words already, off the clock."""
        import pycrfsuite

        trainer, (X, y, offsets) = pycrfsuite.Trainer("lbfgs", verbose=False), self.words
        rows = [list(map(str, X.indices[first:stop])) for first, stop in pairwise(X.indptr)]
        for first, stop in pairwise(offsets):
            trainer.append(rows[first:stop], list(map(str, y[first:stop])))
        return trainer

    def peers(self) -> Iterator[Contender["ChainCell", float]]:
        skipped = "" if find_spec("pycrfsuite") else "pip install python-crfsuite"
        yield Contender("CRFsuite", _crfsuite, half_decades(1e-1, 1e-7), skipped=skipped)


def _crfsuite(cell: ChainCell, tol: float) -> float:
    features = {"feature.possible_states": 1, "feature.possible_transitions": 1}
    cell.trainer.set_params(
        {"c1": 0, "c2": L2 * N_WORDS / 2, "epsilon": tol, "delta": 0} | features
    )
    cell.trainer.train("")
    return cell.trainer.logparser.last_iteration["loss"] / N_WORDS
