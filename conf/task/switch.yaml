# @package _global_
# Calibrate and cross-validate a brain-switch on continuous recordings. See docs/switch.md.
defaults:
  - override /data: simulated_switch
  - override /model: riemann_switch
  - override /protocol: leave_one_run_out

task:
  name: switch
  baseline: true   # also run riemann_switch and csp_switch on the same folds, for comparison
  rest_share: 0.0  # the first share of each rest run trains the switch, and the remainder tests it

interpret: false
