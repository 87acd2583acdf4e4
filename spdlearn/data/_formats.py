"""Open a file with MNE."""

from pathlib import Path

import mne

from spdlearn.data._paths import check_content


def open_raw(path: Path) -> mne.io.BaseRaw:
    """Open a continuous recording without loading its samples."""
    check_content(path)
    return mne.io.read_raw(path, verbose="error")
