# The linearly constrained minimum-variance beamformer.
name: lcmv
_target_: spdlearn.source.Beamformer
# The share of the covariance's mean eigenvalue that is added to its diagonal. Of several values,
# each training fold takes the least whose highest t is within 10% of the best.
reg: [0.05, 0.002]
pick_ori: max-power  # or vector, for three filters at each source
noise_cov: null      # a -cov.fif; null takes the noise of each sensor type as white
