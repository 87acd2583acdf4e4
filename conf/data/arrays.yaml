# An .npz file with X and y, and optionally sfreq, tmin, ch_names, subject, session and run.
name: arrays
_target_: spdlearn.data.read_arrays
path: null
subjects: null
sessions: null
runs: null
pattern: null

# The trials are already cut and filtered.
band: null
window: null
