# BCI Competition IV 2a: 9 subjects, 22 channels, 250 Hz, 4 classes.
name: bci_iv_2a
_target_: spdlearn.data.read_bci_iv_2a
path: null      # the folder of the .mat or .gdf files; null uses MOABB's download and cache
subjects: null
sessions: null  # T and E
runs: null      # 1 to 6
drop_artifacts: false  # leave out the trials that the data set's authors marked
