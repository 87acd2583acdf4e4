"""The one way in: whatever a user brings becomes `Trials` here."""

from typing import Any

from spdlearn.data._containers import Trials
from spdlearn.data.preprocessing import Preprocessing, adapt_trials, cut_trials
from spdlearn.data.readers import as_recordings


def to_trials(data: Any, settings: Preprocessing, *, labelled: bool = True) -> Trials:
    """Return trials from a path, an MNE Raw or Epochs, recordings, or trials already cut."""
    if isinstance(data, Trials):
        return adapt_trials(data, settings, labelled=labelled)
    return cut_trials(as_recordings(data), settings, labelled=labelled)
