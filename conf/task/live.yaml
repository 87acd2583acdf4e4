# @package _global_
# Run the model in `checkpoint` on an LSL stream, and publish what it finds. See docs/live.md.
defaults:
  - override /data: files

task:
  name: live
  stream: null      # the name of the amplifier's stream
  replay: null      # instead, a file to play as a stream; true plays the first recording of data=
  speed: 1.0        # of a replay
  output: spdlearn  # the name of the stream that is published
  unit: null        # of the stream: V, mV, uV, nV, T, pT or fT; null takes what it declares
  channels: null    # the names of all the stream's channels, in order; null takes its own
  timeout: 10       # seconds to look for the stream
  stall: 1.0        # seconds without samples that count as an interruption
  duration: null    # stop after this many seconds of signal; null runs until Ctrl-C
  step: 0.25        # for a trial decoder: seconds between two windows
  markers: null     # for a trial decoder: the stream of markers at which to cut trials, in place
                    # of sliding windows. In a replay: true or false; null asks the decoder
  cues: null        # the markers that start a trial; null takes them all
  wait: null        # seconds from a trial's end to its answer; null lets the filter settle
  ignore: null      # for a trial decoder: channels that were flat in training too

interpret: false
report: false
