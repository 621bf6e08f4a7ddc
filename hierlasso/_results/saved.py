"""A model read from JSON."""

from os import PathLike

import pandas as pd

from hierlasso._data.frame import NewRows
from hierlasso._refit.predictor import LinearPredictor
from hierlasso._report.export.equation import equation
from hierlasso._report.text.regularized import no_inference
from hierlasso._results.survival import SurvivalMethods
from hierlasso._saving.json_reader import read_predictor
from hierlasso._saving.json_writer import write_json
from hierlasso._saving.pickles import pickled_as
from hierlasso._support.checks import one_of
from hierlasso._support.errors import HierLassoError


@pickled_as("saved model")
class SavedModel(SurvivalMethods):
    """A model read by `read_json`. Its methods work as they do on the fit that was saved.

    Attributes
    ----------
    formula, family : str
    params : Series

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hierlasso as hl
    >>> abalone = hl.datasets.load("abalone")
    >>> path = pathlib.Path(tempfile.mkdtemp(), "abalone.json")
    >>> hl.HierLasso("rings ~ sex", abalone, n_terms=1).fit().to_json(path)
    >>> hl.read_json(path).params.index.tolist()
    ['Intercept', 'sex[I]']
    """

    def __init__(self, predictor: LinearPredictor) -> None:
        self._predictor = predictor
        self.formula: str = predictor.formula
        self.family: str = predictor.family.name
        self.params: pd.Series = predictor.by_term(predictor.coefs)

    @property
    def _predictors(self) -> list[LinearPredictor]:
        return [self._predictor]

    def predict(self, data: NewRows, *, which: str = "mean") -> pd.Series:
        """Predict the mean, or with ``which="linear"`` the linear predictor, from raw rows."""
        return self._predictor.predict(data, one_of("which", which, ("mean", "linear")))

    def design(self, data: NewRows) -> pd.DataFrame:
        """The design matrix for any rows."""
        return self._predictor.columns(data)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        if self._predictor.cov is None:
            raise HierLassoError(no_inference(self._predictor.family))
        return self._predictor.by_pair(self._predictor.cov)

    def equation(self, format: str = "text", dialect: str | None = None) -> str:
        """The model as "text", "latex", "python" or "sql"."""
        return equation(self._predictor, format, dialect)

    def to_json(self, path: str | PathLike[str]) -> None:
        """Save the model again, in the current version of the format."""
        write_json(self._predictor, path)

    def __repr__(self) -> str:
        return f"<Saved model of {self._predictor.response!r}: {self.params.size} coefficients>"


def read_json(path: str | PathLike[str]) -> SavedModel:
    """Read a model saved by ``results.to_json``. No code in the file is run.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    SavedModel
        With `predict`, `design`, `params`, `cov_params`, `equation` and `to_json`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hierlasso as hl
    >>> abalone = hl.datasets.load("abalone")
    >>> res = hl.HierLasso("rings ~ sex + shell_weight", abalone, n_terms=4).fit()
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> res.to_json(folder / "abalone.json")
    >>> saved = hl.read_json(folder / "abalone.json")
    >>> saved.predict(abalone).equals(res.predict(abalone))
    True
    """
    return SavedModel(read_predictor(path))
