"""A split on the rows that an answer about some variables may use."""

from collections.abc import Collection

from hierlasso._data.split import Split
from hierlasso._data.splitters import Splitter, usable_split
from hierlasso._inference.missing import Confounders


def complete_split(data: Splitter, seed: int, treatment: Collection[str] = ()) -> Split:
    """The split without the rows that lack a confounder of a treatment, or else of a fixed term.

    Only the selection rows say what is a confounder, and no row changes sides.
    """
    split = usable_split(data, seed)
    encoder, fixed = split.training.encoder, [column.term for column in split.training.fixed]
    asked = treatment or {function.variable for term in fixed for function in term}
    if not (asked and encoder.had_missing):
        return split
    split.check_response()
    n_rows = max(split.counts.selection, split.counts.held_out)
    confounders = Confounders(encoder, split.selection, split.table.family, asked, n_rows)
    found = confounders.must_be_known(asked)
    # A filled-in factor biases its product, whatever it is associated with.
    names = encoder.had_missing & {f.variable for term in fixed if len(term) > 1 for f in term}
    names |= found.variables.keys() if found else set()
    return usable_split(data, seed, encoder.only(names)) if names else split
