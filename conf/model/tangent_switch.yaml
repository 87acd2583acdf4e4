# A brain-switch with a decision learned in the tangent space of several bands, for task=switch.
name: tangent_switch
_target_: spdlearn.switch.TangentSwitch
window: 1.0             # seconds of signal in a covariance
step: 0.125             # seconds between two decisions
dwell: 1.0              # seconds of specific decisions that fire the switch
refractory: 1.0         # seconds of other decisions that re-arm it
evidence: false         # sum the scores, in place of counting decisions in a row
threshold: 0.0          # in standard deviations of the scores; higher fires less
max_fp_per_min: null    # choose the threshold for this many false triggers a minute
attempt_duration: null  # seconds; null takes the duration of each event
adapt: false            # follow the resting signal during use, without labels
memory: 60.0            # the time constant of that, in seconds
sub_bands: null         # Hz, as [[8,13],[13,30]]; null cuts data.band at 4, 8, 13, 20, 30 and 45
n_components: 32        # more channels are reduced to their principal components
shrinkage: 0.3          # of each window towards its band's mean
region_width: 6.0       # of the region against artefacts, in robust standard deviations
max_dwell: 2.0          # seconds to which max_fp_per_min may lengthen the dwell; null keeps it
