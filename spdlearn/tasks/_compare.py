"""`task=compare`: a sweep as one table, in the terminal and as CSV, LaTeX and HTML."""

import textwrap
from itertools import chain
from pathlib import Path

import pandas as pd
from omegaconf import DictConfig, OmegaConf

from spdlearn._base import InputError, say, show_table, write_atomically
from spdlearn.evaluation import compare_jobs
from spdlearn.interpret import stability_of_jobs
from spdlearn.report import (
    comparison_plots,
    comparison_tables,
    latex,
    stability_sections,
    sweep_caveats,
    write_page,
)
from spdlearn.results import find_jobs, write_csv


def run(cfg: DictConfig) -> None:
    if cfg.results is None:
        raise InputError("task=compare needs results=, the out= of a sweep.")
    results, out = (Path(str(path)).expanduser() for path in (cfg.results, cfg.out))
    metric = list(cfg.metric) if OmegaConf.is_list(cfg.metric) else cfg.metric
    jobs, notes = find_jobs(results)
    comparison = compare_jobs(jobs, notes, metric=metric, baseline=cfg.baseline)
    stability = stability_of_jobs(jobs)
    caveats, tables = sweep_caveats(jobs), list(comparison_tables(comparison))

    for section in tables:
        show_table(section.table, title=section.title)
        say(textwrap.fill(section.text, 100))
    say("")
    for note in [*(each.long for each in caveats), *comparison.notes]:
        say(f"Note: {note}")

    data = " ".join(dict.fromkeys(job.folder.config["data"]["name"] for job in jobs))
    scores = pd.concat(comparison.scores, names=["metric", "subject"]).reset_index()
    files = {"compare": scores, "compare_tests": comparison.tests, "compare_stability": stability}
    for name, table in files.items():
        write_csv(out / f"{name}.csv", table.assign(data=data))
    write_atomically(out / "compare.tex", latex(tables, caveats, comparison.notes))
    write_page(
        out / "compare.html",
        chain(tables, comparison_plots(comparison), stability_sections(stability)),
        title="spdlearn compare",
        subtitle=f"{len(jobs)} runs in {results}",
        caveats=caveats,
        notes=comparison.notes,
    )
    say(f"\nWrote compare.csv, compare_tests.csv, compare.tex and compare.html in {out}")
