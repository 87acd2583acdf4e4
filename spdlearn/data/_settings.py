"""The preprocessing settings, which a saved decoder carries with it."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Preprocessing:
    """How recordings become trials. The fields are the `data.*` keys of the command.

    Attributes:
        classes: the annotations or event codes to decode; None takes them all.
        channels: the channels to keep, in this order; None takes the good EEG and MEG channels.
        band: the pass band in Hz, or None for no filter.
        window: the trial's start and end, in seconds from the cue.
        sfreq: the rate to resample to, in Hz; None keeps the recordings' own.
        reference: "average", a list of channels, or None to keep the recorded reference.
        notch: the mains frequency to remove with its harmonics, in Hz.
        reject: drop a trial whose peak-to-peak amplitude exceeds this, in the data's unit.
    """

    classes: Sequence[str] | None = None
    channels: Sequence[str] | None = None
    band: Sequence[float] | None = (8.0, 30.0)
    window: Sequence[float] = (0.5, 2.5)
    sfreq: float | None = None
    reference: str | Sequence[str] | None = None
    notch: float | None = None
    reject: float | None = None
