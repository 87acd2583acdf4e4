# @package _global_
# One readable decoder for imagery, evoked responses and SSVEP. See docs/multiview.md.
model:
  name: multiview
  _target_: spdlearn.decoders.MultiViewClassifier
  views: [rhythm, steady_state, evoked]
  band: [0, 45]       # Hz that it may use; [4, 45] leaves out slow activity
  window: null        # seconds that it may use; [0.5, null] leaves out the first half second
  n_components: 24    # principal components in each band, where there are more channels
  class_weight: null  # or balanced, or a weight for each class

# auto is a wide band and the whole trial. Trials that are already cut stay as they are.
data:
  band: auto
  window: auto
