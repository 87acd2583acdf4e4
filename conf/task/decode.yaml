# @package _global_
# Cross-validate a decoder of trials.
task:
  name: decode
