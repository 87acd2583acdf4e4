import uuid

import numpy as np
import pytest

from spdlearn import DataWarning
from spdlearn.stream import Stream, _lsl, on_this_machine
from tests.data.recordings import refusal


@pytest.fixture
def amplifier():
    """Start streams that have one name and one source id, and no names for their channels."""
    with on_this_machine():
        lsl, name = pytest.importorskip("mne_lsl.lsl"), uuid.uuid4().hex
        yield lambda: lsl.StreamOutlet(lsl.StreamInfo(name, "EEG", 3, 128, "float32", "same"))


def connect(outlet, ch_names, **options):
    return Stream(outlet.name, ch_names, 128, unit="V", timeout=5, stall=5, **options)


def first_sample(outlet, stream):
    outlet.push_chunk(np.tile(np.float32([1, 2, 3]), (4, 1)))
    while not (chunk := stream.pull()[0]).size:
        pass
    return chunk[:, 0].tolist()


def test_two_amplifiers_that_describe_themselves_alike_are_refused(amplifier):
    outlets = amplifier(), amplifier()
    searches = (_lsl.find_streams() for _ in range(20))  # an outlet takes a moment to answer
    assert any(sum(s.name == outlets[0].name for s in found) == 2 for found in searches)
    assert "2 LSL streams are named" in refusal(connect, outlets[0], ["1"])


def test_a_stream_without_names_is_read_by_order(amplifier):
    outlet = amplifier()
    assert first_sample(outlet, connect(outlet, ["3", "1"])) == [3, 1]
    assert first_sample(outlet, connect(outlet, ["C4"], labels=["C3", "C4", "Cz"])) == [2]
    with pytest.warns(DataWarning, match="taken for Cz, C3, C4, in this order"):
        connect(outlet, ["Cz", "C3", "C4"])
    assert "Name them in task.channels" in refusal(connect, outlet, ["C3", "C4"])
