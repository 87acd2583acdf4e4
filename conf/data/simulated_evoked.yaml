# An oddball task: rare targets evoke a P300. See docs/simulation.md.
name: simulated_evoked
_target_: spdlearn.data.simulate_evoked
subjects: [1]
sessions: [1]
runs: [1, 2, 3]
n_trials: 120   # stimuli in each run
targets: 0.2    # their share of the stimuli
interval: 1.0   # seconds from one stimulus to the next, and up to a fifth more
latency: 0.35   # seconds from a target to the peak of its response
strength: 1.0   # of that response
montage: 32     # 4 to 64 electrodes, or a list of their names
rate: 250       # Hz
blinks: 0       # a minute
seed: 0         # of the data, apart from the seed of the run

band: [1, 20]
window: [0, 0.8]
