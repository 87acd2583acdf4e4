"""MATLAB's files, parsed where a corrupt one can do no harm."""

from spdlearn.data.readers.matlab._loading import load_matlab
