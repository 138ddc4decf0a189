"""The multiclass SVM with a ball for each class, as a saddle problem over a simplex a row."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fsopt.data.checks import (
    EPSILON,
    LARGEST_MAGNITUDE,
    Vector,
    as_number,
    as_real_array,
    as_vector,
    as_weights,
)
from fsopt.data.columns import drop_empty_columns
from fsopt.data.labels import as_categories
from fsopt.data.matrix import as_matrix
from fsopt.data.sample import Sample
from fsopt.data.stack import Meter
from fsopt.problems.base import Assessment, CertificateError, Proof, Recheck
from fsopt.problems.bilinear.base import BilinearSaddleProblem, SaddleJudge
from fsopt.problems.bilinear.class_rows import ClassRows, row_norms
from fsopt.problems.bilinear.setups import SimplicesSetup
from fsopt.problems.plain import NOTHING, claimed_point, claimed_vector, rechecked, unconstrained


class MulticlassSVM(BilinearSaddleProblem):
    """x is classes by features, in the order of `labels`, and each row's norm is at most radius."""

    _has_intercept = False

    def __init__(self, X: Any, y: Any, *, radius: float, weights: ArrayLike | None = None) -> None:
        matrix = as_matrix(X)
        labels, codes = as_categories(y, "y", matrix.shape[0])
        if len(labels) == 1:
            raise ValueError(f"y holds one class only, {labels[0]!r}; give at least two classes.")
        self.labels = np.ravel(y)[np.unique(codes, return_index=True)[1]]
        self._radius = as_number(radius, "radius", at_least=0, below=LARGEST_MAGNITUDE)
        self._sample = Sample.select(
            matrix, codes.astype(np.float64), as_weights(weights, len(codes)), description="X"
        )
        self._shape, self._columns = (len(labels), matrix.shape[1]), matrix.columns
        self._n_features = len(labels) * matrix.shape[1]

    def __repr__(self) -> str:
        return (
            f"<MulticlassSVM: {len(self._sample)} rows, {self._shape[0]} classes, "
            f"{self._shape[1]} features, radius={self._radius:g}>"
        )

    def _judge(self, threads: int, meter: Meter) -> "MulticlassJudge":
        return MulticlassJudge(self, threads, meter)

    def _recheck(self, x: Any, intercept: float, certificate: Any) -> Recheck:
        sample, _ = self._narrowed()
        rows = ClassRows(self._sample, self._shape[0], self._radius, Meter())
        for name, values, shape in (
            ("x", x, self._shape),
            ("The certificate", certificate, rows.costs.shape),
        ):
            if np.shape(values) != shape:
                raise CertificateError(
                    f"{name} has shape {np.shape(values)}; this problem needs {shape}."
                )
        x = claimed_point(np.ravel(x), intercept, self._n_features).reshape(self._shape)
        if (longest := row_norms(x).max()) > self._radius * (1 + 64 * EPSILON):
            raise CertificateError(
                f"A row of x has norm {longest:.17g}, beyond the radius {self._radius:g}."
            )
        dual = claimed_vector(np.ravel(certificate), "The certificate", rows.costs.size, 0, 2)
        if not np.allclose(dual.reshape(len(rows), -1).sum(axis=1), rows.weights, 1e-9, 1e-300):
            raise CertificateError("A row of the certificate does not sum to that row's weight.")
        # The judge's own chunks give the judge's own allowance.
        narrow = ClassRows(sample, self._shape[0], self._radius, Meter())
        bound, _ = narrow.bound(narrow.shares(dual))
        return rechecked(rows.objective(x), rows.objective_round_off(x), bound)

    def _narrowed(self) -> tuple[Sample, Any]:
        narrowed = drop_empty_columns([self._sample])
        return (self._sample, None) if narrowed is None else (narrowed[0][0], narrowed[1])


class MulticlassJudge(SaddleJudge):
    """A point is x, flattened by rows. Ax is the margins, and -b the cost of each class."""

    problem: MulticlassSVM

    def __init__(self, problem: MulticlassSVM, threads: int, meter: Meter) -> None:
        super().__init__(problem, meter)
        sample, self.features = problem._narrowed()
        self.rows = ClassRows(sample, problem._shape[0], problem._radius, meter, threads)
        self.shape = self.rows.n_classes, self.rows.n_columns
        self.setup = SimplicesSetup(self.rows.weights, self.rows.n_classes)
        self.offset = -self.rows.costs.ravel()

    def project(self, point: Vector) -> Vector:
        x, radius = point.reshape(self.shape), self.rows.radius
        norms = row_norms(x)
        shrinkage = np.divide(radius, norms, out=np.ones_like(norms), where=norms > radius)
        return np.ravel(x * shrinkage)

    def assess(self, point: Vector) -> Assessment:
        return unconstrained(self.rows.objective(point.reshape(self.shape)))

    def image(self, point: Vector) -> Vector:
        return self.rows.margins(point.reshape(self.shape)).ravel()

    def oracle(self, y: Vector, accuracy: float, rng: np.random.Generator) -> tuple[Vector, Vector]:
        rows = self.rows
        gradient = rows.gradient(rows.excess(rows.shares(y)))
        norms = row_norms(gradient)
        atom = np.ravel(gradient / np.where(norms > 0, norms, 1) * -rows.radius)
        return atom, self.image(atom)

    def prove(self, dual: Vector | None) -> Proof:
        rows = self.rows
        certificate = rows.shares(self.setup.centre if dual is None else dual)
        certificate *= rows.weights[:, None]
        return Proof(rows.bound(rows.shares(certificate))[0], NOTHING, certificate)

    def starting_point(self, x: ArrayLike | None = None, intercept: float = 0.0) -> Vector:
        if x is None:
            return np.zeros(self.shape).ravel()
        given, shape = as_real_array(x, "warm_start"), self.problem._shape
        if given.shape != shape:
            raise ValueError(
                f"warm_start has shape {given.shape}; give {shape}, classes by features."
            )
        full = as_vector(given.ravel(), "warm_start").reshape(shape)
        return self.project(full if self.features is None else full[:, self.features])

    def unpack(self, point: Vector) -> tuple[Vector, float]:
        x = np.zeros(self.problem._shape)
        x[:, slice(None) if self.features is None else self.features] = point.reshape(self.shape)
        return x, 0.0
