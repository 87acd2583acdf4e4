"""What is peculiar to one maker's files: which channel holds what, and what its codes mean."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import mne

from spdlearn.data._channels import is_electrode
from spdlearn.data._containers import Recording
from spdlearn.data._events import annotated


@dataclass(frozen=True)
class Device:
    """The channels or columns of one maker's files. Patterns match a whole name, in any case.

    Attributes:
        signature: patterns that some channel must match, each of them.
        roles: the role of the channels that match a pattern: time, counter, marker, or misc.
        others: the role of any other channel that is no electrode; None leaves it to its name.
        unit: of the EEG, where the file states none.
        header: finds the columns' names in the title line, where no row holds them.
        rate: finds the sampling rate in the title line or among the columns' names.
        joiner: stands between the codes of events that fall on one sample.
        event_times: the column with the time of each of those events.
    """

    signature: Sequence[str]
    roles: Mapping[str, str] = field(default_factory=dict)
    others: str | None = None
    unit: str = ""
    header: str | None = None
    rate: str | None = None
    joiner: str | None = None
    event_times: str | None = None

    def role(self, name: str) -> str | None:
        """Return a channel's role, or None if the description does not tell it."""
        found = (role for pattern, role in self.roles.items() if _matches(pattern, name))
        return next(found, "eeg" if is_electrode(name) else self.others)


EMOTIV = Device(
    signature=(r"(eeg.)?counter", r"(eeg.)?interpolated?"),
    roles={
        r"timestamp": "time",  # TIME_STAMP_s and TIME_STAMP_ms are two halves of a clock
        r"(eeg.)?counter": "counter",
        r"markers?|marker.?value.?int|(eeg.)?marker.?hardware|hardware.?marker": "marker",
    },
    others="misc",
    unit="uV",
    header=r"\blabels:\s*([^,;\t\n]+)",
    rate=r"\bsampling(?: rate)?:\s*(?:eeg_)?(\d+)",
)
OPENVIBE = Device(
    signature=(r"time:[\d.]+ ?hz", r"event id"),
    roles={
        r"time:.*": "time",
        r"event id": "marker",
        r"epoch|event date|event duration": "text",  # an epoch is a block of the acquisition
    },
    rate=r"\btime:([\d.]+) ?hz",
    joiner=":",
    event_times="event date",
)
DEVICES = (EMOTIV, OPENVIBE)
_UNKNOWN = Device(signature=())

# GDF's table of codes, which OpenViBE extends. The first of these groups that occurs is the cues.
_CUE_CODES = (
    (33285, 33286),  # target and non-target
    tuple(range(769, 781)),  # left, right, foot, tongue and other classes
    tuple(range(33024, 33056)),  # numbered labels
)
_PROTOCOL_CODES = {768, 786, 800, 32766, *range(32769, 32781)}  # a trial or a run starts or ends


def recognise(names: Sequence[str]) -> Device:
    """Return the device that names its channels so, or a description that says nothing."""
    for device in DEVICES:
        if all(any(_matches(mark, name) for name in names) for mark in device.signature):
            return device
    return _UNKNOWN


def set_device_types(raw: mne.io.BaseRaw) -> None:
    """Give a known device's side channels their types, since its files call them all EEG."""
    device = recognise(raw.ch_names)
    roles = {name: device.role(name) for name in raw.ch_names if device.signature}
    types = {
        name: "stim" if role == "marker" else "misc"
        for name, role in roles.items()
        if role not in (None, "eeg")
    }
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")


def with_protocol_codes(recording: Recording) -> Recording:
    """In a recording with GDF's or OpenViBE's codes, only the cues are classes by default."""
    codes = {int(e.name): e.name for e in annotated(recording.raw) if re.fullmatch(r"\d+", e.name)}
    cues = next((group for group in _CUE_CODES if codes.keys() & group), None)
    if cues is None or _PROTOCOL_CODES.isdisjoint(codes):
        return recording
    others = {name for code, name in codes.items() if code not in cues and code > 255}
    return replace(recording, on_request=recording.on_request | others)


def _matches(pattern: str, name: str) -> bool:
    return bool(re.fullmatch(pattern, name.strip(), re.IGNORECASE))
