"""GROUSE and PETRELS in NumPy: subspace trackers for samples with NaN for a missing value."""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def random_basis(dim: int, rank: int, seed: int = 0) -> Array:
    """Returns rank orthonormal columns."""
    return np.linalg.qr(np.random.default_rng(seed).standard_normal((dim, rank)))[0]


def regress(basis: Array, sample: Array) -> tuple[NDArray[np.intp], Array, Array]:
    """Fits the observed entries. Returns their places, the weights and the residual there."""
    seen = np.flatnonzero(~np.isnan(sample))
    design, values = basis[seen], sample[seen]
    weights = np.asarray(np.linalg.solve(design.T @ design, values @ design), np.float64)
    return seen, weights, values - design @ weights


class Grouse:
    """Balzano, Nowak and Recht's GROUSE: each sample turns the basis along a geodesic.

    The angle is step·‖residual‖·‖weights‖, over t if decaying. It never passes
    the angle that fits the sample exactly, so an infinite step is the greedy rule.
    """

    def __init__(self, start: Array, step: float = math.inf, decaying: bool = False) -> None:
        self.columns, self.step, self.decaying, self.count = start.copy(), step, decaying, 0

    def add(self, sample: Array) -> None:
        self.count += 1
        seen, weights, residual = regress(self.columns, sample)
        misfit, size = math.sqrt(residual @ residual), math.sqrt(weights @ weights)
        if misfit == 0 or size == 0:
            return
        step = self.step / self.count if self.decaying else self.step
        angle = min(step * misfit * size, math.atan2(misfit, size))
        turn = self.columns @ (weights * ((math.cos(angle) - 1) / size))
        turn[seen] += residual * (math.sin(angle) / misfit)
        self.columns += turn[:, None] * (weights / size)

    def basis(self) -> Array:
        return np.linalg.qr(self.columns)[0]


class Petrels:
    """Chi, Eldar and Calderbank's PETRELS: recursive least squares for each row of the basis.

    Each sample discounts the past by keep. Every row's normal matrix begins as prior·I.
    """

    def __init__(self, start: Array, keep: float, prior: float) -> None:
        dim, rank = start.shape
        self.columns, self.keep = start.copy(), keep
        self.normal = np.tile(prior * np.eye(rank), (dim, 1, 1))

    def add(self, sample: Array) -> None:
        seen, weights, residual = regress(self.columns, sample)
        self.normal *= self.keep
        self.normal[seen] += weights[:, None] * weights
        self.columns[seen] += residual[:, None] * np.linalg.solve(self.normal[seen], weights)

    def basis(self) -> Array:
        return np.linalg.qr(self.columns)[0]
