"""Terms that the held-out rows determine too weakly to be of use.

A term can be well supported on the selection rows and nearly aliased on the held-out ones. Its
coefficient is then mostly noise, and predictions for new rows go wild. This can be seen from the
held-out predictors alone, so leaving such a term out takes nothing from a held-out response.
"""

from dataclasses import dataclass

from scipy.linalg import solve_triangular

from hierlasso._support.arrays import Array, triangular

CLEARLY = 0.85  # a term goes if the expected error without it is at most this share


@dataclass(frozen=True)
class PredictionRisk:
    """The selection rows, standing in for the population."""

    R: Array  # of the weighted [X, y], divided by the root of the number of rows
    noise: float  # the validated error of the model
    first: int  # columns before this one are fixed, and always stay

    def weak_columns(self, held: Array, columns: Array) -> list[int]:
        """Which of these columns to leave out; `held` is R of all the held-out columns."""
        kept, weak = columns.tolist(), []
        while any(j >= self.first for j in kept):
            risks = {
                j: self._risk(held, [k for k in kept if k != j]) for j in kept if j >= self.first
            }
            best = min(risks, key=risks.__getitem__)
            if risks[best] >= CLEARLY * self._risk(held, kept):
                break
            kept.remove(best)
            weak.append(best)
        return weak

    def _risk(self, held: Array, columns: list[int]) -> float:
        """The expected squared error on a new row, if these columns are fitted on held-out rows."""
        own = triangular(self.R[:, [*columns, -1]])
        noise = self.noise + own[-1, -1] ** 2 - self.R[-1, -1] ** 2
        ratio = solve_triangular(triangular(held[:, columns]), own[:-1, :-1].T, trans="T")
        return noise * (1 + (ratio**2).sum())
