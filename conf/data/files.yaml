# Your own recordings: FIF, EDF, BDF, GDF, BrainVision, EEGLAB, CTF, XDF or text. See docs/files.md.
name: files
_target_: spdlearn.data.read_files
path: null       # a file, a folder or a glob, or a list of those
subjects: null   # as named by sub-, ses- and run- in the paths
sessions: null
runs: null
pattern: null    # how the paths name them, as in '{subject}/day{session}'; null reads the usual spellings
events: null     # the stimulus channel, column, marker stream or table; null finds them
rate: null       # Hz, for text; null takes what the file states or its time stamps show
fallback_rate: ${.sfreq}  # for text that tells neither
unit: null       # V, mV or uV, for text and XDF; null takes what the file states or suggests
stream: null     # the EEG stream of an XDF file that has several
encoding: null   # of text that is not UTF-8 and has no byte-order mark, such as cp1252
