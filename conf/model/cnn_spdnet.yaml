# CNN1-SPDNet6: SPDNet behind a learned FIR filter. See docs/models.md.
defaults:
  - spdnet
  - _self_

name: cnn_spdnet
_target_: spdlearn.decoders.CNNSPDNetClassifier
n_filters: 1
joint: false   # one covariance across all the filtered channels
duration: 0.2  # seconds
band: [1, 40]  # Hz, at the start
filter_lr: 0.002
