# Weights & Biases, besides history.csv. The keys after `name` go to `wandb.init`.
name: wandb
mode: offline  # needs no account; online sends the run
project: spdlearn
entity: null
group: null    # null takes the name of a sweep's folder
