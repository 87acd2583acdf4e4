"""Figures and the HTML page of a run, drawn from its result folder alone."""

from spdlearn.report._components import plot_components
from spdlearn.report._page import write_report

__all__ = ["plot_components", "write_report"]
