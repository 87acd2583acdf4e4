# Steady-state responses to one flicker in each trial. See docs/simulation.md.
name: simulated_ssvep
_target_: spdlearn.data.simulate_ssvep
subjects: [1]
sessions: [1]
runs: [1, 2, 3]
n_trials: 24               # in each run
frequencies: [13, 17, 21]  # Hz, one for each class
duration: 3.0              # seconds of flicker
phase_locked: false        # whether the flicker starts at one phase in every trial
strength: 1.0              # of the response
montage: 32                # 4 to 64 electrodes, or a list of their names
rate: 250                  # Hz
blinks: 0                  # a minute
seed: 0                    # of the data, apart from the seed of the run

band: [5, 45]
window: [0, "${..duration}"]
