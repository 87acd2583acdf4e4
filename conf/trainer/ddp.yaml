# Several devices of one machine: GPUs where there are some, else CPU processes.
defaults:
  - auto
  - _self_

name: ddp
devices: 2
# Spawned for each training, so that one process reads and writes, and sweeps work as usual.
strategy: ddp_spawn
