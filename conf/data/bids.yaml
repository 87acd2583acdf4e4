# A BIDS data set, through MNE-BIDS.
name: bids
_target_: spdlearn.data.read_bids
path: null  # the root, which holds the folders sub-*
subjects: null
sessions: null
runs: null
tasks: null
