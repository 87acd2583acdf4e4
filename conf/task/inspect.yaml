# @package _global_
# Print what is understood of the data, and write nothing. See docs/data.md.
task:
  name: inspect
