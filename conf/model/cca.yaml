# @package _global_
# The baseline for SSVEP: canonical correlations with sines, and a logistic regression.
model:
  name: cca
  _target_: spdlearn.decoders.CCAClassifier
  frequencies: null   # of the flickers in Hz, such as [13,17,21]; they must be given
  n_harmonics: 2
  C: 1.0
  class_weight: null  # or balanced, or a weight for each class

# auto is a wide band and the whole trial. Trials that are already cut stay as they are.
data:
  band: auto
  window: auto
