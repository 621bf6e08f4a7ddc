"""Which variables a result keeps, so that a wider refit can be made when it is asked for."""

import numpy as np

from hierlasso._data.kept import RefitData
from hierlasso._data.split import Split
from hierlasso._inference.curves.columns import CORRELATION_ROWS
from hierlasso._model.search_inputs import SearchInputs
from hierlasso._refit.selected import SelectedModel
from hierlasso._support.arrays import standardize
from hierlasso._support.limits import MAX_PLAIN


def kept_data(split: Split, selected: SelectedModel, inputs: SearchInputs) -> RefitData:
    """The equation's variables, and up to `MAX_PLAIN` more of those that were searched.

    If there are more, it keeps those most correlated with the response on the selection rows. With
    no split it keeps no others, since no interval would be valid however wide the model.
    """
    in_equation = selected.design.encoder.variables
    others = [name for name, v in inputs.variables.items() if v.bases and name not in in_equation]
    if not split.counts.held_out:
        others = []
    if len(others) > MAX_PLAIN:
        sample = inputs.sample.thinned(CORRELATION_ROWS)
        y = sample.y - sample.y.mean()

        def strength(name: str) -> float:
            x = sample.values[name]
            known = ~np.isnan(x)
            if inputs.variables[name].kind == "factor" or not known.any():
                return np.inf  # its codes are no numbers, and factors are few in wide data
            return abs(float(y[known] @ standardize(x[known, None])[0][:, 0]))

        others = sorted(others, key=strength, reverse=True)[:MAX_PLAIN]
    return split.keep(split.training.encoder.only({*in_equation, *others}))
