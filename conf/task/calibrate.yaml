# @package _global_
# Accuracy on a new session or subject against its number of labelled trials. See docs/transfer.md.
defaults:
  - override /protocol: cross_session
  - _self_

task:
  name: calibrate
  sizes: [2, 4, 8, 16]  # calibration trials of each class

interpret: false
