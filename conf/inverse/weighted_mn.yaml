# The minimum norm, with weights that lift deep sources.
defaults: [mn, _self_]
name: weighted_mn
depth: 0.8
