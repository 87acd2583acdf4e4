"""The other ends of the streams that the tests read and publish."""

import time


def amplifier(lsl, name, ch_names, *, rate=128, unit="microvolts"):
    info = lsl.StreamInfo(name, "EEG", len(ch_names), rate, "float64", "")
    info.set_channel_names(ch_names)
    if unit:
        info.set_channel_units(unit)
    return lsl.StreamOutlet(info)


def listen(lsl, name):
    (info,) = lsl.resolve_streams(30, name=name)
    inlet = lsl.StreamInlet(info)
    inlet.open_stream(10)
    return inlet


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
