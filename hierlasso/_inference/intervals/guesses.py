"""The lowest of the jackknife's guesses for each new row, without forming them all.

Held-out row j guesses  μ(xᵢ'(β − δⱼ)) + sᵢ·rⱼ  for new row i, where δⱼ is how far row j moves the
coefficients, rⱼ is its scaled residual (its score) and sᵢ is the new row's spread. The δⱼ are
small, so the lowest guesses come from about the lowest scores, and only those scores are tried. The
Cauchy–Schwarz inequality bounds the other guesses. If that bound does not rule them out for some
new row, the row is tried again with more scores. So the result is exact.
"""

import math

import numpy as np

from hierlasso._refit.predictor import LinearPredictor
from hierlasso._support.arrays import WORKING_CELLS, Array

MORE = 1.6  # scores tried for each one needed; each retry multiplies their number by this again
STRONG_SHARE = 0.005  # this share of held-out rows, the most influential, is always tried


class Guesses:
    def __init__(self, predictor: LinearPredictor, X: Array, eta: Array, shifts: Array) -> None:
        self._X, self._shifts, self._mean = X, shifts, predictor.family.link.inverse
        self._eta = eta
        Q, R = np.linalg.qr(shifts)  # so that xᵢ'δⱼ is (R·xᵢ)'qⱼ
        self._pulls, self._reach = np.linalg.norm(Q, axis=1), np.linalg.norm(X @ R.T, axis=1)

    def lowest(self, first: int, sign: int, scales: Array, scores: Array) -> Array:
        """Order statistics `first` and `first + 1` of each new row's guesses times `sign`."""
        scores, pairs = sign * scores, np.empty((len(scales), 2))
        is_strong = self._pulls > np.quantile(self._pulls, 1 - STRONG_SHARE)
        order, count = np.lexsort([scores, ~is_strong]), first + 2.0
        rows, pull = np.arange(len(scales)), self._pulls[~is_strong].max()
        while len(rows):
            count *= MORE
            tried, rest = np.split(order, [is_strong.sum() + math.ceil(count)])
            for some in np.array_split(rows, math.ceil(len(rows) * len(tried) / WORKING_CELLS)):
                means = self._mean(self._eta[some, None] - self._X[some] @ self._shifts[tried].T)
                guesses = sign * means + np.outer(scales[some], scores[tried])
                pairs[some] = np.sort(guesses)[:, first : first + 2]
            if not len(rest):
                break
            least = sign * self._mean(self._eta[rows] - sign * pull * self._reach[rows])
            rows = rows[least + scales[rows] * scores[rest[0]] < pairs[rows, 1]]
        return pairs
