# @package _global_
# One table of subjects by variants, from the sweep in `results`. See docs/compare.md.
task:
  name: compare

out: ${results}
metric: null    # columns of scores.csv; null takes accuracy, or a switch's ppv, tpr and fp_per_min
baseline: null  # test each variant against this one; null tests every pair
