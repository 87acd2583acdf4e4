# @package _global_
# One table of subjects by variants, from the sweep in `results`. See docs/compare.md.
task:
  name: compare

out: ${results}
metric: null    # columns of scores.csv; null takes those that suit the task and the classes
baseline: null  # test each variant against this one; null tests every pair
