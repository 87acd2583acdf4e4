# PhysioNet's EEG Motor Movement/Imagery: 109 subjects, 64 channels, 160 Hz.
name: physionet
_target_: spdlearn.data.read_physionet
path: null        # the folder that holds S001/; null uses MNE's download and cache
subjects: null    # null takes those in the folder, or subject 1 without a folder
sessions: null
runs: [4, 8, 12]  # imagined left_hand and right_hand; [6, 10, 14] for hands and feet
