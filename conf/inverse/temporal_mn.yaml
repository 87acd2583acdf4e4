# The weighted minimum norm, with a further penalty on change over time.
defaults: [weighted_mn, _self_]
name: temporal_mn
cutoff: 20.0
