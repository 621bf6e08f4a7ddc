"""Exchanging a kept term for a candidate that does its job better, or more plainly.

Adding and then pruning cannot do this when the candidate lies in the span of the kept terms, as x
does beside h(x-a) and h(a-x).
"""

import numpy as np
from scipy.linalg.lapack import dtrtri

from hierlasso._search.gains import exact_gains
from hierlasso._search.pool import Pool
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import TIED

MAX_SWAPS = 10  # in a round; the next round goes on
NO_GAIN_SHARE = 1e-10  # of the response's sum of squares: rounding error, even in a perfect fit


def swap(pool: Pool, penalties: Array, kept: Array, margin: float) -> Array:
    """Make the best exchange while one gains over `margin`, net of penalties."""
    kept = kept.copy()
    squares = np.einsum("ij,ij->j", pool.X, pool.X)
    for _ in range(MAX_SWAPS if len(kept) else 0):
        Q, R = np.linalg.qr(pool.X[:, kept])
        along, effects = Q.T @ pool.X, pool.y @ Q
        freed = dtrtri(R)[0]
        freed /= np.linalg.norm(freed, axis=1)[:, None]
        products, outside = pool.y @ pool.X - effects @ along, squares - (along**2).sum(axis=0)
        gains = exact_gains(products, outside, squares, freed @ along, (freed @ effects)[:, None])
        net = gains - penalties + penalties[kept, None]
        if net.max() <= margin + NO_GAIN_SHARE * (pool.y @ pool.y):
            break
        position, candidate = divmod(int(np.argmax(net >= net.max() * (1 - TIED))), len(squares))
        kept[position] = candidate
    return kept
