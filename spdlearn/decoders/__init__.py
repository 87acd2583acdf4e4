"""Every trial decoder as a scikit-learn estimator, and saved models."""

from spdlearn.decoders._trained import TrainedDecoder, load_decoder

__all__ = ["TrainedDecoder", "load_decoder"]
