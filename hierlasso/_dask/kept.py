"""What a result keeps of a Dask frame: its partitions, and a sample in memory."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import ClassVar, cast

import numpy as np

from hierlasso._dask.partitions import RefitRows
from hierlasso._dask.tasks import Partitions, add_up, on_each
from hierlasso._data.encoder import Encoder
from hierlasso._data.kept import RefitData
from hierlasso._support.arrays import Array, Total
from hierlasso._support.errors import HierLassoError
from hierlasso._terms.sample import Sample

SAMPLE_ROWS = 10_000  # kept for what needs single rows, such as residual plots


@dataclass(frozen=True)
class DaskData(RefitData):
    """The refit's data for a Dask fit.

    Here `sample` is a random sample of the usable rows, or all of them if `is_whole`.
    """

    parts: Partitions | None  # a pickle has neither these nor `refit_rows`
    refit_rows: RefitRows | None
    is_whole: bool
    selection: Sample  # a sample of the selection rows

    is_in_memory: ClassVar[bool] = False

    @property
    def sample_note(self) -> str:
        return "" if self.is_whole else (
            "The refit ran on Dask. resid, fittedvalues, predict_interval and the plots of "
            f"residuals and effects use a random sample of about {SAMPLE_ROWS:,} rows of the "
            "frame; all else uses every row."
        )  # fmt: skip

    @property
    def has_all_rows(self) -> bool:
        return self.is_whole or self.parts is not None

    def selection_sample(self) -> Sample:
        return self.selection

    def within_reach(self) -> RefitData:
        if self.has_all_rows:
            return self
        return RefitData(**{field.name: getattr(self, field.name) for field in fields(RefitData)})

    def where_known(self, required: Encoder) -> RefitData:
        rows, some = self.refit_rows, self.selection_sample()
        return replace(
            cast(DaskData, super().where_known(required)),
            refit_rows=rows and replace(rows, reader=rows.reader.requiring(required)),
            selection=some.take(required.is_known(some.values)),
        )

    def n_rows(self, everything: bool) -> int:
        if self.is_whole:
            return super().n_rows(everything)
        return self.total(len, self.encoder.only(()), everything)

    def to_pickle(self) -> "DaskData":
        """A copy without the partitions, to be pickled.

        Their task graph can hold the whole data, and functions that cannot be pickled.
        """
        return replace(self, parts=None, refit_rows=None)

    def __deepcopy__(self, memo: object) -> "DaskData":
        return self  # the object is immutable, and a copy must keep the Dask frame

    def _rows(self, everything: bool) -> tuple[RefitRows, Partitions]:
        if self.parts is None or self.refit_rows is None:
            raise HierLassoError(
                "This needs a pass over the Dask frame, which a pickle does not keep. Call it "
                "before saving, or fit again."
            )
        return replace(self.refit_rows, rule=None) if everything else self.refit_rows, self.parts

    def total(
        self, measure: Callable[[Sample], Total], encoder: Encoder, everything: bool
    ) -> Total:
        """The sum of `measure` over the partitions. Only small sums travel, and never the rows."""
        if self.parts is None and self.is_whole:
            return super().total(measure, encoder, everything)
        rows, parts = self._rows(everything)
        return add_up(partial(rows.measure, measure, encoder), parts)

    def require_all_rows(self, what: str) -> None:
        if not self.is_whole:
            raise HierLassoError(
                f"{what} needs every row in memory, and this fit ran on Dask. fit(cov_type=...) "
                "offers nonrobust, HC0 to HC3 and cluster there."
            )

    def mask(self, everything: bool) -> Array:
        rows, parts = self._rows(everything)
        return np.concatenate(on_each(rows.mask, parts))
