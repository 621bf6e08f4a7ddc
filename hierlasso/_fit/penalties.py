"""How much to smooth: ridge penalties that maximize the marginal likelihood.

The columns of a weighted least-squares problem come in blocks. The coefficients of block b have the
prior βⱼ ~ N(0, φ / (λ_b·sⱼ)), where φ is the dispersion and the sⱼ are known. Each λ_b is the fixed
point of the Fellner–Schall update (Wood and Fasiolo 2017),

    λ_b ← φ·edf_b / (Σ sⱼ·βⱼ² + κ·φ / λ_b),

where edf_b is the block's effective degrees of freedom. With κ = 0 that is the maximum. But the
maximum is often at λ = ∞, where a band would claim that the curve is exactly straight. A prior with
density ∝ λ^(−κ/2) on log λ keeps every edf above κ (Chung and others 2013), and κ is `LEAST_EDF`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.linalg.lapack import dpotrf, dtrtri

from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import PERFECT, TINY

FREE = -1  # the block of a column that has no penalty to estimate
LEAST_EDF = 0.5
PRIOR_DF = 1.0  # m in the update of `PooledModel`
SETTLED, MAX_UPDATES = 0.01, 200  # the updates stop once no edf changes by over SETTLED


class Penalty(NamedTuple):
    ridge: Array  # on each column
    edf: float  # of the whole fit
    dispersion: float


@dataclass(frozen=True)
class WorkingModel:
    """The weighted regression of z on the columns Z, as its sums of squares and products."""

    gram: Array  # Z'WZ
    moments: Array  # Z'Wz
    squares: float  # z'Wz
    n_rows: int
    blocks: Array  # each column's block
    shapes: Array  # each column's relative penalty sⱼ
    weak: Array  # a light ridge on every column, which keeps aliased or separated ones finite

    def only(self, columns: Array) -> "WorkingModel":
        vectors = {n: getattr(self, n)[columns] for n in ("moments", "blocks", "shapes", "weak")}
        return replace(self, gram=self.gram[np.ix_(columns, columns)], **vectors)

    def solve(self, ridge: Array, right: Array) -> Array:
        """(Z'WZ + Λ)⁻¹ times `right`."""
        return cho_solve(cho_factor(self.gram + np.diag(ridge), check_finite=False), right)

    def penalty(
        self,
        dispersion: float | None = None,
        start: Array | None = None,
        n_updates: int = MAX_UPDATES,
    ) -> Penalty:
        """The ridge penalties at the fixed point of the update, iterated from the ridge `start`.

        The dispersion φ is estimated too, unless it is given.
        """
        penalized = np.flatnonzero(self.blocks != FREE)
        gram, moments, squares, n_free = self._beside_free_columns(penalized)
        blocks = np.unique(self.blocks[penalized], return_inverse=True)[1]
        weak = self.weak[penalized]
        ridge = (self.shapes * self.gram[0, 0] / self.n_rows if start is None else start)[penalized]
        ridge, edfs = np.maximum(ridge, weak), np.full(blocks.max(initial=-1) + 1, np.inf)
        for _ in range(n_updates):
            coefs, variances = _solved(gram, ridge, moments)
            shares, before = 1 - ridge * variances, edfs
            edfs = np.bincount(blocks, shares.clip(0))
            left = max(squares - coefs @ (moments + ridge * coefs), PERFECT * self.squares, TINY)
            noise = dispersion or left / max(self.n_rows - n_free - edfs.sum(), 1)
            if not (np.abs(edfs - before) > SETTLED).any():
                break
            ridge = np.maximum(self._updated(ridge, coefs**2 / noise, shares.clip(0), blocks), weak)
        whole = self.weak.copy()
        whole[penalized] = ridge
        return Penalty(whole, n_free + edfs.sum(), noise)

    def _updated(self, ridge: Array, squares: Array, edfs: Array, blocks: Array) -> Array:
        """The next ridge of the penalized columns, from the β² / φ and the edf of each."""
        sizes = np.bincount(blocks, ridge * squares)
        return ridge * (np.bincount(blocks, edfs) / (sizes + LEAST_EDF))[blocks]

    def marginal_deviance(self, ridge: Array) -> float:
        """Minus twice the log marginal likelihood at the best φ, up to a constant."""
        is_penalized = self.blocks != FREE
        left = max(
            self.squares - self.moments @ self.solve(ridge, self.moments),
            PERFECT * self.squares,
            TINY,
        )
        spread = (
            np.linalg.slogdet(self.gram + np.diag(ridge))[1] - np.log(ridge[is_penalized]).sum()
        )
        n_free = self._beside_free_columns(np.flatnonzero(is_penalized))[-1]
        return float((self.n_rows - n_free) * np.log(left) + spread)

    def log_bayes_factor(self, start: Array) -> float:
        """The log Bayes factor for including the last column, which is unpenalized.

        Its coefficient has a prior that is worth one row. Each of the two models has its own
        penalties, iterated from the ridge `start`.
        """
        null = self.only(np.arange(len(start) - 1))
        ridge = np.append(self.penalty(None, start).ridge[:-1], self.gram[0, 0] / self.n_rows)
        whole = replace(self, blocks=np.append(null.blocks, self.blocks.max() + 1))
        without = null.marginal_deviance(null.penalty(None, start[:-1]).ridge)
        return (without - whole.marginal_deviance(ridge)) / 2

    def _beside_free_columns(self, penalized: Array) -> tuple[Array, Array, float, float]:
        """Z'WZ, Z'Wz and z'Wz for the penalized columns `own`, with the free columns regressed out.

        The fourth value is the free columns' effective degrees of freedom.
        """
        free = np.flatnonzero(self.blocks == FREE)
        root = np.linalg.cholesky(self.gram[np.ix_(free, free)] + np.diag(self.weak[free]))
        inverse = solve_triangular(root, np.eye(len(free)), lower=True)
        parts, fitted = inverse @ self.gram[np.ix_(free, penalized)], inverse @ self.moments[free]
        return (
            self.gram[np.ix_(penalized, penalized)] - parts.T @ parts,
            self.moments[penalized] - fitted @ parts,
            self.squares - fitted @ fitted,
            len(free) - float((inverse**2 @ self.weak[free]).sum()),
        )


@dataclass(frozen=True)
class PooledModel(WorkingModel):
    """A working model whose blocks are divided into parts, each with a penalty of its own.

    The penalty λ_p of part p is drawn towards its block's λ_b:

        λ_p ← (edf_p + m) / (Σ sⱼ·βⱼ² / φ + m / λ_b).

    That is the update under a gamma prior with the mean λ_b, which is worth m degrees of freedom.
    """

    parts: Array  # each column's part

    def _updated(self, ridge: Array, squares: Array, edfs: Array, blocks: Array) -> Array:
        shapes, parts = (labels[self.blocks != FREE] for labels in (self.shapes, self.parts))
        firsts, parts = np.unique(parts, return_index=True, return_inverse=True)[1:]
        variances, blocks = (shapes / ridge)[firsts], blocks[firsts]
        sizes, edfs = np.bincount(parts, shapes * squares), np.bincount(parts, edfs)
        floors = LEAST_EDF * np.bincount(blocks, variances) / np.bincount(blocks)
        pooled = (np.bincount(blocks, sizes) + floors) / (np.bincount(blocks, edfs) + TINY)
        return shapes * ((edfs + PRIOR_DF) / (sizes + PRIOR_DF * pooled[blocks]))[parts]


def _solved(gram: Array, ridge: Array, moments: Array) -> tuple[Array, Array]:
    """The ridge coefficients, and the diagonal of (Z'WZ + Λ)⁻¹. A Cholesky factor is fastest."""
    information = np.array(gram, order="F")  # LAPACK can overwrite this array without copying it
    information[np.diag_indices(len(gram))] += ridge
    root, failed = dpotrf(information, lower=True, overwrite_a=True) if len(gram) else (None, True)
    if failed:  # rounding error has outweighed the weak ridge
        inverse = np.linalg.inv(gram + np.diag(ridge))
        return inverse @ moments, np.diag(inverse)
    inverse = dtrtri(root, lower=True, overwrite_c=True)[0]
    return (inverse @ moments) @ inverse, np.einsum("ij,ij->j", inverse, inverse)
