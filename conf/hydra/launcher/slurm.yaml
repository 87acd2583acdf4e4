# One Slurm array, with a task for each job. See docs/sweeps.md.
defaults:
  - submitit_slurm
  - _self_

partition: null
account: null
cpus_per_task: 2
mem_gb: 8
timeout_min: 120
max_num_timeout: 5  # requeue this often at the time limit; each try continues the last
array_parallelism: 64
