import os
import uuid
from pathlib import Path

import pytest

from spdlearn.stream._lsl import LOOPBACK_CONFIG


@pytest.fixture
def lsl():
    assert Path(os.environ["LSLAPICFG"]).read_text() == LOOPBACK_CONFIG
    return pytest.importorskip("mne_lsl.lsl")


@pytest.fixture
def name():
    return f"test-{uuid.uuid4().hex[:8]}"
