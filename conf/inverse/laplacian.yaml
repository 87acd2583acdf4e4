# The surface Laplacian by spherical splines. EEG only.
name: laplacian
_target_: spdlearn.source.Laplacian
smoothing: 1.0e-5
stiffness: 4.0
