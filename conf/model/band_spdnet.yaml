# Our readable model for small data: learned bands, whitening and a fitted start. See docs/models.md.
name: band_spdnet
_target_: spdlearn.decoders.BandSPDNetClassifier
n_filters: 3
search: [7, 32]   # Hz: where a band's centre may start
n_components: null  # 12 for each band; 24 for covariances
shrinkage: 0.001

max_epochs: 30
lr: 0.005
bimap_lr: 0.01
filter_lr: 0.01
l2: 3.0
batch_size: null  # null takes every trial in each step
patience: null    # epochs, for early stopping
fast: true        # false runs the literal network
class_weight: null  # or balanced, or a weight for each class
