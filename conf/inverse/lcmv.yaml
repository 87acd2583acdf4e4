# The linearly constrained minimum-variance beamformer.
name: lcmv
_target_: spdlearn.source.Beamformer
reg: 0.001           # the share of the covariance's mean eigenvalue that is added to its diagonal
pick_ori: max-power  # or vector, for three filters at each source
noise_cov: null      # a -cov.fif; null takes the noise of each sensor type as white
