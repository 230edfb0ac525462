"""A membrane's height over a rectangle, as a cubic spline with a penalty on changes of curvature.

The penalty is also a prior, so the fit says how uncertain the surface is where no dot was seen.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import cho_solve_banded, cholesky_banded

from videogrammetry._arrays import Floats

_MOST_INTERVALS = 60


class SplineBasis:
    def __init__(self, low: Floats, high: Floats, knot_spacing: float) -> None:
        self.low, self.high = low, high
        intervals = np.clip(np.ceil((high - low) / knot_spacing).astype(int), 3, _MOST_INTERVALS)
        steps = (high - low) / intervals
        self._knots = [
            start + step * np.arange(-3, count + 4) for start, step, count in zip(low, steps, intervals, strict=True)
        ]
        self.shape = tuple(intervals + 3)
        relative = steps / np.sqrt(steps.prod())

        def change(axis: int, order: int) -> sparse.csr_array:
            return sparse.csr_array(np.diff(np.eye(self.shape[axis]), order, axis=0) / relative[axis] ** order)

        def roughness(weights: list[int]) -> sparse.csr_array:
            terms = [sparse.kron(change(0, k), change(1, len(weights) - 1 - k), "csr") for k in range(len(weights))]
            return sum(weight * term.T @ term for weight, term in zip(weights, terms, strict=True))

        # A little of the second order keeps a curve from running on for ever across a large gap.
        self.penalty = self.banded(roughness([1, 3, 3, 1]) + 0.01 * roughness([1, 2, 1]))

    def along(self, axis: int, values: Floats, derivative: int = 0) -> Floats:
        """The basis (n, k) of one axis at `values`."""
        return BSpline(self._knots[axis], np.eye(self.shape[axis]), 3)(values, derivative)

    def at(self, places: Floats) -> sparse.csr_array:
        """The matrix that takes coefficients to heights at `places` (n, 2)."""
        across, down = (BSpline.design_matrix(places[:, k], self._knots[k], 3, extrapolate=True) for k in (0, 1))
        values = across.data.reshape(-1, 4, 1) * down.data.reshape(-1, 1, 4)
        columns = across.indices.reshape(-1, 4, 1) * self.shape[1] + down.indices.reshape(-1, 1, 4)
        starts = 16 * np.arange(len(places) + 1)
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(places), np.prod(self.shape)))

    def banded(self, matrix: sparse.sparray) -> Floats:
        entries = sparse.tril(matrix).tocoo()
        band = np.zeros((3 * self.shape[1] + 4, matrix.shape[0]))
        np.add.at(band, (entries.row - entries.col, entries.col), entries.data)
        return band


@dataclass(frozen=True, eq=False)
class SplineFit:
    coefficients: Floats
    factor: Floats
    evidence: float
    """Twice the negative log likelihood of the heights, up to a constant."""

    def response(self, functional: Floats) -> Floats:
        """The coefficients' covariance times `functional`."""
        return cho_solve_banded((self.factor, True), functional, check_finite=False)


class HeightFit:
    """Heights and their sigmas at some places, ready to be fitted at any stiffness."""

    def __init__(self, basis: SplineBasis, places: Floats, heights: Floats, sigmas: Floats) -> None:
        self._basis, self._heights, self.weights = basis, heights, 1 / sigmas**2
        self.design = basis.at(places)
        self._band = basis.banded(self.design.T @ (self.design * self.weights[:, None]))
        self._pull = self.design.T @ (self.weights * heights)

    def solve(self, stiffness: float) -> SplineFit:
        factor = cholesky_banded(self._band + stiffness * self._basis.penalty, lower=True, check_finite=False)
        coefficients = cho_solve_banded((factor, True), self._pull, check_finite=False)
        squares = self.weights @ (self._heights * (self._heights - self.design @ coefficients))
        evidence = squares + 2 * np.log(factor[0]).sum() - (len(coefficients) - 3) * np.log(stiffness)
        return SplineFit(coefficients, factor, float(evidence))
