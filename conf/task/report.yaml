# @package _global_
# Interpret and draw the finished runs in `results`. See docs/interpretation.md.
task:
  name: report
