# @package _global_
# Classify cortical sources, and compare them with the sensors. See docs/source.md.
defaults:
  - override /model: source
  - override /inverse: lcmv
  - override /features: auto

task:
  name: source

# auto follows the sensors, the features and the length of the trials.
data:
  band: auto
  window: auto
  reference: auto
