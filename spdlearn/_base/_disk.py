"""Arrays in temporary files, for trials that do not fit in memory. Their subsets stay on disk."""

import math
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from spdlearn._base._errors import InputError


class _Mapped(np.memmap):
    """The whole of a temporary file, which is deleted with its last view."""

    folder: Path


def joined_on_disk(parts: Iterable[np.ndarray], folder: Path) -> np.ndarray:
    """Concatenate float64 arrays into a file in this folder, holding one at a time."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=folder) as file:
        for part in parts:
            file.write(np.ascontiguousarray(part, np.float64).data)
            shape = part.shape[1:]
        file.flush()
        return _mapped(file, (file.tell() // (8 * math.prod(shape)), *shape), folder)


def empty_like(X: np.ndarray, length: int | None = None) -> np.ndarray:
    """Return room for X, or for so many of its rows: on disk if X is."""
    shape = (len(X) if length is None else length, *X.shape[1:])
    if (folder := _folder_of(X)) is None or 0 in shape:
        return np.empty(shape, X.dtype)
    # A mapped file that outgrows its disk kills the process without a word.
    if (size := 8 * math.prod(shape)) > shutil.disk_usage(folder).free:
        raise InputError(
            f"The trials do not fit in memory, and the disk of {folder} lacks {size / 1e9:.3g} GB "
            "for them. Choose an out on a larger disk, or take fewer `data.subjects`."
        )
    with tempfile.TemporaryFile(dir=folder) as file:
        return _mapped(file, shape, folder)


def take(X: np.ndarray, index: np.ndarray | slice) -> np.ndarray:
    """Return `X[index]`: on disk if X is."""
    if isinstance(index, slice) or _folder_of(X) is None:
        return X[index]
    rows = np.arange(len(X))[index]
    if len(rows) and np.all(np.diff(rows) == 1):
        return X[rows[0] : rows[-1] + 1]
    return np.take(X, rows, axis=0, out=empty_like(X, len(rows)), mode="clip")  # "raise" buffers


def _mapped(file: Any, shape: tuple[int, ...], folder: Path) -> np.ndarray:
    mapped = _Mapped(file, np.float64, "r+", shape=shape)
    mapped.folder = folder
    return np.asarray(mapped)


def _folder_of(X: Any) -> Path | None:
    while X is not None and not isinstance(X, _Mapped):
        X = getattr(X, "base", None)
    return getattr(X, "folder", None)
