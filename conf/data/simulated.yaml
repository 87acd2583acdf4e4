# Motor imagery from dipoles in a spherical head. See docs/simulation.md.
name: simulated
_target_: spdlearn.data.simulate
subjects: [1]
sessions: [1, 2]
runs: [1, 2, 3]
n_trials: 24          # in each run
n_classes: 2          # of left_hand, right_hand, feet and tongue
montage: 22           # 4 to 64 electrodes, or a list of their names
rate: 250             # Hz
rhythm: 12            # 8 to 28 Hz; or a list with one for each subject; null draws them
strength: 1.0         # of the informative sources
erd: 0.5              # the share of its amplitude that a rhythm loses in an attempt
single_source: false  # one informative source, in place of one for each class
distractor: 0.0       # the strength of a nearby source with the same rhythm and no information
self_paced: false     # attempts of 2 to 8 s at irregular times, in place of cued trials
blinks: 0             # a minute
muscle: 0             # bursts a minute
artefact_size: 10     # times the background
drift: 0.0            # of the electrodes' log gains over ten minutes
rest: 0               # seconds of a further run without attempts
seed: 0               # of the data, apart from the seed of the run
