# @package _global_
# The baseline for evoked responses: xDAWN covariances in the tangent space.
model:
  name: xdawn_lr
  _target_: spdlearn.decoders.XdawnLR
  n_filters: 2        # for each class
  C: 1.0
  shrinkage: oas      # or 0 to 1
  class_weight: null  # or balanced, or a weight for each class

data:
  band: [1, 20]
  window: auto  # the whole trial: 0 to 0.8 s where stimuli follow fast
