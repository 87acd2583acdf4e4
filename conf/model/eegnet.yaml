# EEGNet-8,2 from braindecode. See docs/models.md.
name: eegnet
_target_: spdlearn.decoders.EEGNetClassifier
F1: 8
D: 2
kernel_length: 64
drop_prob: 0.25
threads: 1  # more are faster on a CPU, but the scores then depend on their number

max_epochs: 100
lr: 0.005
batch_size: 32
patience: null  # epochs, for early stopping
class_weight: null  # or balanced, or a weight for each class
