"""Readers, simulators and preprocessing: anything in, recordings or trials out."""

from spdlearn.data._arrays import read_arrays
from spdlearn.data._bci_iv_2a import read_bci_iv_2a
from spdlearn.data._bids import read_bids
from spdlearn.data._containers import Recording, Trials
from spdlearn.data._continuous import prepare
from spdlearn.data._cutting import cut_trials
from spdlearn.data._files import read_files
from spdlearn.data._moabb import read_moabb
from spdlearn.data._physionet import read_physionet
from spdlearn.data._settings import Preprocessing
from spdlearn.data._simulated_meg import simulate_meg
from spdlearn.data._simulation import simulate

__all__ = [
    "Preprocessing",
    "Recording",
    "Trials",
    "cut_trials",
    "prepare",
    "read_arrays",
    "read_bci_iv_2a",
    "read_bids",
    "read_files",
    "read_moabb",
    "read_physionet",
    "simulate",
    "simulate_meg",
]
