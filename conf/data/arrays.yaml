# An .npz file with X and y, and optionally sfreq, tmin, ch_names, subject, session and run.
name: arrays
_target_: spdlearn.data.read_arrays
path: null
subjects: null
sessions: null
runs: null
pattern: null

# The trials are taken as they are, unless you give a band or a window.
band: null
window: null
