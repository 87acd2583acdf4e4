"""Lab Streaming Layer, and the loop that runs a switch or a trial decoder on a live stream."""

from spdlearn.stream._cued import CuedDecoder
from spdlearn.stream._live import (
    Reader,
    Reading,
    decoder_reader,
    follow,
    follow_markers,
    switch_reader,
)
from spdlearn.stream._lsl import UNITS, Replay, Stream, make_outlet, on_this_machine
from spdlearn.stream._markers import Marker, Markers
from spdlearn.stream._sliding import SlidingDecoder, needed_channels
