"""One reader for each kind of file or data set. Each returns recordings or trials."""

from spdlearn.data.readers._arrays import read_arrays
from spdlearn.data.readers._bci_iv_2a import bci_iv_2a_files, read_bci_iv_2a
from spdlearn.data.readers._bids import bids_files, read_bids
from spdlearn.data.readers._files import as_recordings, files_read, read_files
from spdlearn.data.readers._moabb import moabb_files, read_moabb
from spdlearn.data.readers._physionet import physionet_files, read_physionet
