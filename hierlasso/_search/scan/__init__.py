"""The scan: the default way to propose candidates for a round of the search.

The problem
-----------
The published search offers only products of two kept terms, so a factor with a weak main effect is
never tried. We would rather try every kept term times every basis function of every variable. With
30 terms, 20 variables and 32 knots, each giving ramps, steps and windows, that is several hundred
thousand columns in each round. They cannot be built. But only their inner products with the current
model and its residual are needed, and for steps and ramps those are cumulative sums.

The algorithm
-------------
Once for each fit (`variables`, `binning`), every variable is cut at its knots into small integer
codes. A sum over the rows above a knot is then a sum over a few bins. Each round (`offers`):

1. `parents` lists what may be multiplied: the intercept, each kept term, and each kept term less
   one factor. Taking a factor out is what lets its knot move.
2. `screening` gives every pair of a parent and a variable a rough gain. It allows for the parent
   alone, not the whole model, so one sparse product in float32 serves all the pairs.
3. `scoring` takes the best few dozen pairs, and finds the exact fall in the residual sum of squares
   at every knot, window and group of levels.
4. The best sixty or so are built, and go to the LASSO and the pruning beside the kept terms.

After pruning (`proposal`), `main_effects` strikes out products that only imitate main effects, and
`knots` moves knots off the grid.

Why gains are not compared as they are
--------------------------------------
The best of 32 knots fits noise better than one line does, and the best of 500 windows better still.
So each term has a complexity penalty (`penalties`) that grows like the log of the number of shapes
it was chosen from, and candidates compete on gain less penalty. A term also needs support, which
is enough rows on which it is not zero (`support`), or its coefficient would rest on a few of them.

A basis with no cumulative form (polynomials, wavelets, a user's matrix) is built once, and its
functions are screened directly.
"""
