"""How networks are trained. Its public face is the estimators of `spdlearn.decoders`."""
