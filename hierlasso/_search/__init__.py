"""The hierarchical search: from the selection rows to a short list of terms.

`objective` states what is minimized, and `loop` has the rounds that minimize it. In each round
`scan` offers candidates, `bundles` runs the LASSO on them, `pruning` cuts the result down and
`exchange` moves its knots. `select` puts a whole search together for each kind of fit.
"""
