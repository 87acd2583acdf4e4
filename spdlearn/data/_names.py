"""Labels, subjects, sessions and runs are text, however they were typed."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from spdlearn._base import InputError, listed

Names = Iterable[str | int] | str | int | None  # one name, several, or None for all

ORIGIN = ("subject", "session", "run")


def as_text(value: Any) -> str:
    """Return a label as text, so that 1, 1.0 and b"1" are all "1"."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    return unicodedata.normalize("NFC", str(value).strip())


def as_names(key: str, value: Any) -> tuple[str, ...] | None:
    """Return the value of `data.<key>`, one name or several, as distinct texts."""
    if value is None:
        return None
    items = list(value) if _is_collection(value) else [value]
    if not items or isinstance(value, Mapping) or any(map(_is_collection, items)):
        raise InputError(f"`data.{key}` must be a list of names or numbers, or null, not {value}.")
    return tuple(dict.fromkeys(map(as_text, items)))


def choose(unit: str, wanted: Names, available: Iterable[str], *, source: object) -> list[str]:
    """Return the subjects, sessions or runs that `wanted` names, where 1 also finds 01."""
    available = list(dict.fromkeys(available))
    names = as_names(f"{unit}s", wanted)
    if names is None:
        return available
    chosen = set()
    for name in names:
        found = [other for other in available if _plain(other) == _plain(name)]
        if not found:
            raise InputError(
                f"{source} has no {unit} {name}. Choose `data.{unit}s` from {listed(available)}."
            )
        chosen.update([name] if name in found else found)
    return [name for name in available if name in chosen]


def select(
    origins: Sequence[Sequence[str]], subjects: Names, sessions: Names, runs: Names, source: object
) -> list[int]:
    """Return the indices of the (subject, session, run) triples that were asked for."""
    kept = list(range(len(origins)))
    for k, (unit, wanted) in enumerate(zip(ORIGIN, (subjects, sessions, runs), strict=True)):
        chosen = set(choose(unit, wanted, (origins[i][k] for i in kept), source=source))
        kept = [i for i in kept if origins[i][k] in chosen]
    if subjects is not None:
        asked = choose("subject", subjects, (origin[0] for origin in origins), source=source)
        if lost := sorted(set(asked) - {origins[i][0] for i in kept}):
            raise InputError(
                f"{source} has none of these sessions and runs for subject {listed(lost)}. "
                "Change `data.subjects`, `data.sessions` or `data.runs`."
            )
    return kept


def _plain(name: str) -> str:
    return re.sub(r"^((sub|ses|run)-)?(0+(?=\d))?", "", name).lower()


def _is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)
