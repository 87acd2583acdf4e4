"""Readers, simulators and preprocessing: anything in, recordings or trials out."""

from spdlearn.data._containers import Recording, Trials
from spdlearn.data._settings import Preprocessing

__all__ = ["Preprocessing", "Recording", "Trials"]
