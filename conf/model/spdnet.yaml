# SPDNet6. See docs/models.md.
name: spdnet
_target_: spdlearn.decoders.SPDNetClassifier
n_components: 6  # a list gives several BiMap-ReEig blocks
shrinkage: 0.0
eps: 1.0e-4      # ReEig's floor, relative to the mean eigenvalue

max_epochs: 200
lr: 0.02
bimap_lr: 0.1
l2: 1.0
batch_size: null  # null takes every trial in each step
patience: null    # epochs, for early stopping
fast: true        # false runs the literal network
class_weight: null  # or balanced, or a weight for each class
