"""Figures and the HTML page of a run, drawn from its result folder alone."""

from spdlearn.report._page import write_report

__all__ = ["write_report"]
