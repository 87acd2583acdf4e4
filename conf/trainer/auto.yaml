# Arguments of Lightning's Trainer; any other can be set as trainer.KEY=VALUE.
name: auto
accelerator: auto  # CUDA where there is one, else the CPU
devices: 1
max_epochs: null   # null takes model.max_epochs
precision: null    # null takes the model's: 64-true for the SPD networks, 32-true for EEGNet
enable_progress_bar: true
