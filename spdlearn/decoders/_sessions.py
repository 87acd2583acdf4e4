"""Tell each trial's session to the decoders that ask for it, with a keyword named `sessions`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from spdlearn.data import Trials


def session_names(trials: Trials) -> np.ndarray:
    """A name for each trial's session that differs between subjects, such as "3/1"."""
    subjects = np.char.replace(np.asarray(trials.subject, dtype=str), "/", "//")
    return np.char.add(np.char.add(subjects, "/"), np.asarray(trials.session, dtype=str))


def with_sessions(method: Callable[..., Any], sessions: np.ndarray | None) -> dict[str, Any]:
    """The keyword that hands these sessions to an estimator's method, if that takes them."""
    if sessions is None or "sessions" not in inspect.signature(method).parameters:
        return {}
    return {"sessions": sessions}
