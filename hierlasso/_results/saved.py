"""A model read from JSON."""

from os import PathLike

import pandas as pd

from hierlasso._refit.predictor import LinearPredictor
from hierlasso._report.text.regularized import no_inference
from hierlasso._results.shared import OneEquation, PredictsRawRows
from hierlasso._saving.json_reader import read_predictor
from hierlasso._saving.pickles import pickled_as
from hierlasso._support.errors import HierLassoError


@pickled_as("saved model")
class SavedModel(PredictsRawRows, OneEquation):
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

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`."""
        if self._predictor.cov is None:
            raise HierLassoError(no_inference(self._predictor.family))
        return self._predictor.by_pair(self._predictor.cov)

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
