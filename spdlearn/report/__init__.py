"""Figures and the HTML page of a run, drawn from its result folder alone."""

from spdlearn.report._compare import (
    comparison_plots,
    comparison_tables,
    latex,
    stability_sections,
    sweep_caveats,
)
from spdlearn.report._components import plot_components
from spdlearn.report._page import TASKS, write_page, write_report

__all__ = ["plot_components", "write_report"]
