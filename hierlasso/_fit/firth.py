"""A GLM's remedy for separation: Firth's penalty, on the separated terms alone."""

from dataclasses import dataclass, replace

import numpy as np

from hierlasso._families.family import Family
from hierlasso._fit.qr import IRLSStep, QRFactor, fisher_scoring, working
from hierlasso._fit.rows import Block, Blocks
from hierlasso._support.arrays import Array
from hierlasso._support.errors import warn
from hierlasso._support.tolerances import SEPARATED, TINY

LEAST_PSEUDO_WEIGHT = 0.1  # a share of the events in an average row


@dataclass(frozen=True)
class FirthAdjustment:
    """Adds pseudo-observations to a block: half an event and half a non-event for each column.

    They are shared among the rows in proportion to leverage. This is Firth's penalty with the
    leverages held at their starting values. It keeps every coefficient finite.
    """

    family: Family
    inverse: Array
    event_weight: float  # what one event weighs

    def __call__(self, block: Block) -> Block:
        root = working(block, self.family, None)[0]
        extra = self.event_weight * ((block.X * root[:, None] @ self.inverse) ** 2).sum(axis=1)
        y, weights = self.family.with_pseudo_rows(block.y, block.weights, extra)
        return replace(block, y=y, weights=weights)


def by_firth(
    rows: Blocks, step: IRLSStep, first: QRFactor, coefs: Array, runaway: QRFactor
) -> tuple[Array, Array]:
    """Find the separated terms and give them finite values. The rest keep their limits."""
    assert step.columns is not None

    def smoothed(columns: Array, held: Array | None, start: Array | None) -> tuple[Array, QRFactor]:
        factor = first.only(columns)
        firth = FirthAdjustment(step.family, factor.inverse(), _event_weight(step.family, runaway))
        plan = replace(step, columns=columns, adjust=firth, held=held)
        return fisher_scoring(rows, plan, factor.coefs() if start is None else start)

    finite, qr = smoothed(step.columns, None, None)
    errors = [np.linalg.norm(found.inverse(), axis=1) for found in (runaway, qr)]
    separated = errors[0] > SEPARATED * errors[1]
    if not separated.any():
        warn("The GLM did not converge, so it was fitted with Firth's penalty.")
        return finite, separated
    held = np.zeros(len(first.nonzero))
    held[step.columns] = np.where(separated, 0.0, coefs)
    coefs = coefs.copy()
    coefs[separated] = smoothed(step.columns[separated], held, finite[separated])[0]
    return coefs, separated


def _event_weight(family: Family, qr: QRFactor) -> float:
    """The weight of one pseudo-event in Firth's penalty.

    It is the mean weight of a row. But if rows have many trials or much exposure, it is the
    dispersion.
    """
    mean_weight = qr.weight / qr.n_rows
    if family.is_categorical or family.has_dispersion:
        return mean_weight
    in_a_row = mean_weight * family.expected_events(np.array(qr.weighted_y / qr.weight))
    dispersion = qr.pearson / (qr.n_rows - len(qr.R) + 1)
    return min(mean_weight, max(dispersion, LEAST_PSEUDO_WEIGHT * float(in_a_row), TINY))
