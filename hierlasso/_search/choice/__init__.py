"""How large a model to keep, and how far to shrink it.

- `criterion` estimates a model's loss on new rows from the rows that chose it.
- `linear` gives the linear models that the searched models compete with.
- `validation` checks the criterion's choice on `folds` of the selection rows.
- `penalized` and `shrinkage` turn selected terms into a regularized fit.
"""
