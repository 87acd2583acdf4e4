# Stimulation of eight fingers, on CTF's 151 gradiometers. See docs/source.md.
name: simulated_meg
_target_: spdlearn.data.simulate_meg
subjects: [1]
sessions: [1]
runs: [1, 2, 3, 4, 5]
n_trials: 20   # of each finger in each run
rate: 500      # Hz
strength: 1.0  # of the responses
seed: 0        # of the data, apart from the seed of the run

band: null
window: [-0.05, 0.2]
