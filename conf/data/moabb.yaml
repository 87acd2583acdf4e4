# One of MOABB's imagery, P300 or SSVEP data sets, downloaded on first use.
name: moabb
_target_: spdlearn.data.read_moabb
dataset: null  # such as BNCI2014_001, Cho2017 or Zhou2016
path: null     # the folder for the downloads; null takes MNE_DATA
subjects: null
sessions: null
runs: null
options: null  # arguments of the data set's class, as in "data.options={executed:true}"
