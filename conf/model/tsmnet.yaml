# TSMNet, which adapts to a new session or subject without its labels. See docs/transfer.md.
name: tsmnet
_target_: spdlearn.decoders.TSMNetClassifier
adapt: offline  # causal takes only a new session's earlier trials, and none takes no trial
n_filters: 4
duration: 0.1   # seconds
n_spatial: 40
n_components: 20
eps: 1.0e-4     # ReEig's floor, relative to the mean eigenvalue

max_epochs: 50
lr: 0.003
l2: 1.0
batch_size: 50  # trials of one session
patience: null  # epochs, for early stopping
class_weight: null
fast: true      # false runs the literal network
