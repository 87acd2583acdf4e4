"""One reader for each kind of file or data set. Each returns recordings or trials."""

from spdlearn.data.readers._files import as_recordings, files_read, read_files
from spdlearn.data.readers._finding import ARRAY_SUFFIXES, find_recordings, suffix
from spdlearn.data.readers.arrays import holds_trials, make_choices, read_arrays
from spdlearn.data.readers.datasets import (
    bci_iv_2a_files,
    bids_files,
    make_dataset,
    moabb_files,
    physionet_files,
    read_bci_iv_2a,
    read_bids,
    read_moabb,
    read_physionet,
)
