"""Find what `data.path` names, and tell what is plainly not a recording."""

import os
from pathlib import Path

from spdlearn._errors import InputError, suggest


def existing(path: str | Path | None) -> Path:
    """Return the path, which must exist."""
    if path is None or str(path) == "":
        raise InputError("This data set needs a path. Add data.path=PATH.")
    if not isinstance(path, str | int | os.PathLike):
        raise InputError(f"data.path must be one path, not {path}. Quote it: \"data.path='PATH'\".")
    found = Path(os.path.expanduser(str(path)))  # noqa: PTH111, which raises for an unknown user
    if not os.path.exists(found):  # noqa: PTH110, which raises for a name that is too long
        near = os.listdir(found.parent) if os.access(found.parent, os.R_OK | os.X_OK) else []  # noqa: PTH208
        raise InputError(f"{found} does not exist. Check data.path.{suggest(found.name, near)}")
    return found


def check_content(path: Path) -> None:
    """Refuse a file that is empty, or is what a failed download leaves."""
    try:
        with path.open("rb") as file:
            head = file.read(512)
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from error
    text = head.removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    if not head:
        raise InputError(f"{path} is empty. Copy or export it again.")
    if (
        text.startswith((b"<!doctype html", b"<html", b"<head", b"<body"))
        or b"<error>" in text[:80]
    ):
        raise InputError(f"{path} is an HTML or error page, not a recording. Download it again.")
    if text.startswith((b"version https://git-lfs", b"/annex/objects/")):
        raise InputError(
            f"{path} is a pointer to data that were not fetched. Run git lfs pull or datalad get."
        )
