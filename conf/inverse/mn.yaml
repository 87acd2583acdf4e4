# The minimum norm.
name: mn
_target_: spdlearn.source.MinimumNorm
snr: 3.0         # in amplitude; the penalty is 1 / snr²
depth: 0.0       # the exponent of the weights that lift deep sources
cutoff: null     # Hz at which the temporal penalty equals the spatial one; null has none
noise_cov: null  # a -cov.fif; null takes the noise of each sensor type as white
