"""Pickling a fit with or without its rows, under the names that statsmodels' results use."""

import copy
import pickle
from os import PathLike
from typing import BinaryIO

from hierlasso._support.files import write_whole


class SavingMethods:
    def remove_data(self) -> None:
        """Drop the training rows, and whatever names one of them.

        Predictions, estimates and the summary still work. Curves and slopes need the rows.

        Examples
        --------
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> reg = hl.HierLasso("rings ~ sex + shell_weight", abalone).fit_regularized()
        >>> reg.remove_data()
        >>> reg.predict(abalone.head(3)).shape
        (3,)
        """

    def save(self, fname: str | PathLike[str] | BinaryIO, remove_data: bool = False) -> None:
        """Pickle this fit, for ``pickle.load``.

        Parameters
        ----------
        fname : path or open file
        remove_data : bool, default False
            Leave the training rows out of the file. This object keeps them.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import hierlasso as hl
        >>> abalone = hl.datasets.load("abalone")
        >>> reg = hl.HierLasso("rings ~ sex + shell_weight", abalone).fit_regularized()
        >>> reg.save(pathlib.Path(tempfile.mkdtemp(), "abalone.pkl"), remove_data=True)
        """
        saved = copy.copy(self)
        if remove_data:
            saved.remove_data()
        if isinstance(fname, str | PathLike):
            write_whole(fname, pickle.dumps(saved))
        else:
            pickle.dump(saved, fname)
