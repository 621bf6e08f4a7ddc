"""Writing a file so that a failure leaves any earlier one whole."""

import os
import secrets
import shutil
from pathlib import Path

from hierlasso._support.errors import HierLassoError


def as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise HierLassoError(f"path must be the name of a file; got {path!r}.")
    return Path(path).expanduser()


def write_whole(path: str | os.PathLike[str], content: str | bytes) -> None:
    target = as_path(path).resolve()  # through any link, which then stays a link
    draft = target.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise HierLassoError(f"Cannot write {str(path)!r}: {error.strerror or error}.") from error
    finally:
        if draft.exists():
            draft.unlink()
