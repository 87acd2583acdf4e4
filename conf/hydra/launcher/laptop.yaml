# joblib workers on this machine, which share its cores.
defaults:
  - joblib
  - _self_

n_jobs: -1  # one for each core
batch_size: 1
