"""Layers for networks on positive definite matrices. This imports torch and geoopt alone."""

from spdlearn.nn._batchnorm import SPDBatchNorm
from spdlearn.nn._spd import BiMap, LogEig, ReEig, RiemannianMean, geoopt
from spdlearn.nn._temporal import BandPassConv, Covariance, FIRConv, TemporalFilter, fast_length

__all__ = [
    "BandPassConv",
    "BiMap",
    "Covariance",
    "FIRConv",
    "LogEig",
    "ReEig",
    "RiemannianMean",
    "SPDBatchNorm",
]
