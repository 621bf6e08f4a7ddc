"""Exchanging a kept term for a candidate that fits better, or has a smaller penalty.

Adding and then pruning cannot do this when the candidate lies in the span of the kept terms, as x
does beside the ramps h(x-a) and h(a-x).
"""

import numpy as np
from scipy.linalg.lapack import dtrtri

from hierlasso._search.gains import NEW_SHARE, exact_gains, own_directions
from hierlasso._search.pool import Pool
from hierlasso._support.arrays import Array
from hierlasso._support.tolerances import DISTINCT, PERFECT, TIED


def swap(pool: Pool, penalties: Array, kept: Array, margin: float) -> Array:
    """The kept terms' positions in the pool, after every exchange that gains over `margin`.

    A gain is the fall in the sum of squares, less the rise in the `penalties`. A candidate with an
    infinite penalty never comes in.
    """
    kept = kept.copy()
    squares = np.einsum("ij,ij->j", pool.X, pool.X)
    for _ in kept:  # at most one exchange per kept term; the next round can make more
        Q, R = np.linalg.qr(pool.X[:, kept])
        along, effects = Q.T @ pool.X, pool.y @ Q
        freed = own_directions(dtrtri(R)[0])
        products, outside = pool.y @ pool.X - effects @ along, squares - (along**2).sum(axis=0)
        gains = exact_gains(products, outside, squares, freed @ along, (freed @ effects)[:, None])
        net = gains - penalties + penalties[kept, None]
        if net.max() <= margin + PERFECT * (pool.y @ pool.y):
            break
        position, candidate = divmod(int(np.argmax(net >= net.max() * (1 - TIED))), len(squares))
        kept[position] = candidate
    return kept


def least_norm(pool: Pool, penalties: Array, kept: Array) -> Array:
    """The kept positions, after any exchanges that leave the fit as it is and lower its L1 norm.

    Beside a parent z, the terms z·I(x>a) and z·I(x<=a) give the same fit. But if z matters only
    below a, the second leaves z itself with nothing to do, so that the next pruning can drop it.
    """
    kept = kept.copy()
    Q = np.linalg.qr(pool.X[:, kept])[0]
    along = Q.T @ pool.X
    is_spanned = ((along**2).sum(axis=0) > 1 - NEW_SHARE) & (penalties < np.inf)
    is_spanned[kept] = False
    for candidate in np.flatnonzero(is_spanned):
        coefs, parts = np.linalg.solve(
            Q.T @ pool.X[:, kept], np.array([pool.y @ Q, along[:, candidate]]).T
        ).T
        may_go = np.flatnonzero(
            (np.abs(parts) > DISTINCT) & (penalties[kept] >= penalties[candidate] - TIED)
        )
        own = coefs[may_go] / parts[may_go]
        norms = np.abs(own) + np.abs(coefs - own[:, None] * parts).sum(axis=1)
        if norms.min(initial=np.inf) < (1 - TIED) * np.abs(coefs).sum():
            kept[may_go[norms.argmin()]] = candidate
    return kept
