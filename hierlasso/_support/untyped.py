"""The only aliases of `Any`, each for values whose types are not known to this package."""

from typing import Any, TypeAlias

Untyped: TypeAlias = (
    Any  # an object of patsy, statsmodels, scikit-learn or tqdm, which ship no types
)
Value: TypeAlias = Any  # what the user's code gives, a frame holds or matplotlib takes
Json: TypeAlias = Any  # a part of a JSON document, as `json` reads or writes it
