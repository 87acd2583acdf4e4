"""Result folders and configs of format 1 name the simulator by this module."""

from spdlearn.data.simulation import simulate

__all__ = ["simulate"]
