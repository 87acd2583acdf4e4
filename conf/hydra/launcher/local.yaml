# submitit on this machine, to try a sweep before it goes to Slurm. Jobs take turns on the cores.
defaults:
  - submitit_local
  - _self_

timeout_min: 1440  # includes the wait for a turn
