# @package _global_
# Apply the decoder in `checkpoint` to new recordings. See docs/saved-models.md.
task:
  name: predict

interpret: false

# The preprocessing comes from the checkpoint.
data:
  band: null
  window: null
