# One of braindecode's networks, by its name. See docs/models.md.
name: ${.architecture}
_target_: spdlearn.decoders.ArchitectureClassifier
library: braindecode
architecture: ShallowFBCSPNet
options: null  # the network's own arguments, as model.options.KEY=VALUE
augment: null  # braindecode's augmentations, such as [FTSurrogate, SmoothTimeMask]
threads: 1     # more are faster on a CPU, but the scores then depend on their number

max_epochs: 100
lr: 0.003
batch_size: 32
patience: null  # epochs, for early stopping
class_weight: null
