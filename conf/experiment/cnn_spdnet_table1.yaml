# @package _global_
# Table 1 of Darley and Bonnet: 9 subjects by 3 models. See experiments/cnn_spdnet/table1.py.
defaults:
  - override /data: bci_iv_2a
  - _self_

out: results/cnn_spdnet_table1

data:
  sessions: [T]  # the paper has 288 trials a subject, and does not say of which session
  band: [1, 40]
  window: [0.5, 2.5]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      data.subjects: 1,2,3,4,5,6,7,8,9
      model: eegnet,spdnet,cnn_spdnet
