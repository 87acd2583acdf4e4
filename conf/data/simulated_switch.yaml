# The simulator as task=switch uses it: self-paced attempts, artefacts and a rest run.
defaults:
  - simulated
  - _self_

name: simulated_switch
n_trials: 16
n_classes: 1
montage: 16
erd: 0.7
self_paced: true
blinks: 10
muscle: 2
rest: 120
