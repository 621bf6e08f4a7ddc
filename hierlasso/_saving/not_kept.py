"""A stand-in for what an older release did not save."""

from dataclasses import dataclass
from typing import NoReturn

from hierlasso._support.errors import NotOffered


@dataclass(frozen=True)
class NotKept:
    """Any use of it raises an error that says what is lacking. It is false, as None would be."""

    what: str

    def __bool__(self) -> bool:
        return False

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):  # copying and pickling look for such names
            raise AttributeError(name)
        raise NotOffered(
            f"This needs {self.what}, which the release that saved it did not keep. Fit it again."
        )
