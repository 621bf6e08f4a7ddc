"""The digest of a saved model, which must outlast tools that write 1.0 as 1."""

import hashlib
import itertools
import json
from collections.abc import Iterator

from hierlasso._support.untyped import Json

EXACT = 2**53  # whole numbers up to this are the same in every JSON library
_WHOLE_FIELDS = ("codes", "part", "columns")
# An earlier release may have written a constant as 1 or as 1.0. Both are tried for this many.
MOST_GUESSES = 10


def checksum(model: Json) -> str:
    text = json.dumps(model, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def canonical(value: Json) -> Json:
    """The JSON value with each number in a canonical type: int if whole and exact, else float."""
    if isinstance(value, dict):
        return {key: canonical(item) for key, item in value.items()}
    if isinstance(value, list):
        return [canonical(item) for item in value]
    if type(value) not in (int, float):
        return value
    return int(value) if abs(value) <= EXACT and value % 1 == 0 else float(value)


def matches(model: Json, digest: Json) -> bool:
    return digest == checksum(model) or any(digest == checksum(form) for form in _forms(model))


def _forms(model: Json) -> Iterator[Json]:
    """Yield the model's canonical form, and then forms that earlier releases may have saved."""
    yield canonical(model)
    constants: list[dict[str, Json]] = []
    earlier = _with_floats(canonical(model), constants)
    values = sorted({constant["number"] for constant in constants})[:MOST_GUESSES]
    yield earlier
    for kinds in itertools.product((int, float), repeat=len(values)):
        kind_of = dict(zip(values, kinds, strict=True))
        for constant in constants:
            constant["number"] = kind_of.get(constant["number"], int)(constant["number"])
        yield earlier


def _with_floats(value: Json, constants: list[dict[str, Json]], key: str = "") -> Json:
    """The JSON value with every number as a float, except for positions.

    Each constant of an expression that is a whole number is appended to `constants`.
    """
    if isinstance(value, list):
        return [_with_floats(item, constants, key) for item in value]
    if not isinstance(value, dict):
        return float(value) if type(value) is int and key not in _WHOLE_FIELDS else value
    fields = {name: _with_floats(item, constants, name) for name, item in value.items()}
    if type(value.get("number")) is int:
        constants.append(fields)
    return fields
