# Your own torch module. See docs/your-own.md.
name: ${.network}
_target_: spdlearn.decoders.NetworkClassifier
network: null  # its dotted name, such as my_package.MyNet
options: null  # the network's own arguments, as model.options.KEY=VALUE
augment: null  # braindecode's augmentations, such as [FTSurrogate, SmoothTimeMask]
threads: 1     # more are faster on a CPU, but the scores then depend on their number

max_epochs: 100
lr: 0.003
batch_size: 32
patience: null  # epochs, for early stopping
class_weight: null
