"""Which variables a result keeps, so that a wider refit can be made when it is asked for."""

import numpy as np

from hierlasso._data.kept import RefitData
from hierlasso._data.split import Split
from hierlasso._inference.curves.columns import CORRELATION_ROWS
from hierlasso._model.search_inputs import SearchInputs
from hierlasso._refit.selected import SelectedModel
from hierlasso._search.pool import screened
from hierlasso._search.regression import Regression
from hierlasso._support.limits import MAX_PLAIN
from hierlasso._terms.clamps import filling
from hierlasso._terms.functions import Linear


def kept_data(split: Split, selected: SelectedModel, inputs: SearchInputs) -> RefitData:
    """The equation's variables, the factors, and up to `MAX_PLAIN` more numbers that were searched.

    If there are more, it keeps those most correlated with the response on the selection rows. With
    no split it keeps no others, since no interval would be valid however wide the model.
    """
    in_equation = selected.design.encoder.variables
    others = [name for name, v in inputs.variables.items() if v.bases and name not in in_equation]
    if not split.counts.held_out:
        others = []
    if len(others) > MAX_PLAIN:
        sample = inputs.sample.thinned(CORRELATION_ROWS)
        clamps = {
            n: filling(sample.values[n]) for n in others if inputs.variables[n].kind != "factor"
        }
        rows = Regression.build(sample, np.empty((len(sample), 0)), clamps, inputs.settings.family)
        lines = screened(rows, [(Linear(name),) for name in clamps], MAX_PLAIN)
        others = [name for name in others if name not in clamps or (Linear(name),) in lines]
    return split.keep(split.training.encoder.only({*in_equation, *others}))
