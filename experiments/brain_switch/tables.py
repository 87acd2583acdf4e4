"""The brain-switch of Barachant et al.: its table and figures, and what the options do.

    python experiments/brain_switch/tables.py [DIR] [--out results/brain_switch]

The paper's recordings are not public. In their place, this takes subject 1 of PhysioNet's motor
imagery from DIR (without it, MNE downloads five runs), and simulated subjects for artefacts and
drift. OUT/default/report.html has the paper's figures, and OUT/tangent/report.html the learned
switch's bands and patterns. Run again, it keeps the finished runs.
"""

import argparse
import contextlib
import io
from pathlib import Path

import numpy as np
import pandas as pd

from spdlearn.cli import main as spdlearn
from spdlearn.data import simulate
from spdlearn.evaluation import ResultFolder
from spdlearn.evaluation.switch import event_summary
from spdlearn.switch import CSPSwitch, RiemannSwitch, TangentSwitch, score_triggers

PAPER = {  # means over its 6 subjects, as the paper and its poster report them
    "riemann_switch": {"ppv": 0.918, "tpr": 0.913, "tp": 27.8, "fp_per_min": 0.4},
    "csp_switch": {"ppv": 0.801, "tpr": 0.916, "tp": 26.5},
}
CHANNELS = "[Fz,FC3,FCz,FC4,C5,C3,C1,Cz,C2,C4,C6,CP3,CPz,CP4,Pz,Oz]"
VARIANTS = {
    "default": ["report=true", "task.baseline=true"],
    "average": ["data.reference=average"],
    "64_channels": ["data.reference=average", "data.channels=null"],
    "evidence": ["model.evidence=true"],
    "adapt": ["model.adapt=true"],
    "budget_1": ["model.max_fp_per_min=1"],
    "budget_0.5": ["model.max_fp_per_min=0.5"],
    "tangent": ["model=tangent_switch", "report=true"],
}
SWITCHES = {
    "csp_switch": CSPSwitch(),
    "riemann_switch": RiemannSwitch(),
    "evidence": RiemannSwitch(evidence=True),
    "adapt": RiemannSwitch(adapt=True),
    "budget_0.5": RiemannSwitch(max_fp_per_min=0.5),
    "recenter": RiemannSwitch(recenter=True),
    "tangent_switch": TangentSwitch(),
    "tangent adapt": TangentSwitch(adapt=True),
}
SIMULATED = {"sessions": 1, "montage": 16, "n_classes": 1, "erd": 0.7, "self_paced": True}


def physionet(folder: str | None, out: Path) -> pd.DataFrame:
    """Leave one of runs 4, 8 and 12 out. Runs 1 and 2 are rest, with eyes open and closed."""
    shared = ["task=switch", "data=physionet", f"data.path={folder or 'null'}", "data.subjects=[1]"]
    shared += ["data.runs=[1,2,4,8,12]", f"data.channels={CHANNELS}"]
    shared += ["report=false", "task.baseline=false"]
    tables = {}
    for name, changes in VARIANTS.items():
        with contextlib.redirect_stdout(io.StringIO()):
            spdlearn([*shared, *changes, f"out={out / name}"])
        result = ResultFolder(out / name)
        files = [file for file in ("scores.csv", "baseline.csv") if result.has(file)]
        scores = pd.concat(map(result.read_table, files))
        tables[name] = event_summary(scores).drop(columns="subject").set_index("model")
    return pd.concat(tables, names=["variant"])


def simulated(subject: int) -> pd.DataFrame:
    """Calibrate on 30 clean attempts, and test on runs of about ten minutes."""

    def record(run: int, n_trials: int, **settings: float) -> list:
        return simulate(subjects=subject, runs=run, n_trials=n_trials, **SIMULATED, **settings)

    calibration, (clean, rest) = record(1, 30), record(2, 45, rest=600)
    drifting, noisy = record(2, 45, drift=0.2)[0], record(2, 1, rest=600, blinks=10, muscle=6)[1]
    bursts = np.array([span for kind, *span in noisy.truth.artefacts if kind == "muscle"])
    rows = {}
    for name, switch in SWITCHES.items():
        row = rows[name] = {}
        switch.fit(calibration)
        for case, run in (("clean", clean), ("drift", drifting)):
            attempts = np.column_stack([run.raw.annotations.onset, run.raw.annotations.duration])
            scores = score_triggers(switch.predict(run), attempts, run.raw.duration)
            row |= {f"{case} {metric}": scores[metric] for metric in ("tpr", "fp_per_min")}
        halves = np.histogram(switch.predict(rest), 2, (0, 600))[0] / 5
        row["rest 0-5 min"], row["rest 5-10 min"] = halves
        fired = score_triggers(switch.predict(noisy), bursts, 600)
        row |= {"noisy rest": fired["n_triggers"] / 10, "bursts that fire": fired["tpr"]}
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", help="the folder that holds S001/")
    parser.add_argument("--out", type=Path, default=Path("results/brain_switch"))
    arguments = parser.parse_args()

    def show(title: str, table: pd.DataFrame, name: str) -> None:
        arguments.out.mkdir(parents=True, exist_ok=True)
        table.to_csv(arguments.out / f"{name}.csv")
        print(f"\n{title}\n{table.to_string(float_format='{:.2f}'.format, na_rep='-')}", flush=True)

    show("The paper's figures, on its own recordings", pd.DataFrame(PAPER).T, "paper")
    show("PhysioNet, subject 1", physionet(arguments.folder, arguments.out), "physionet")
    mean = pd.concat(map(simulated, range(1, 9))).groupby(level=0, sort=False).mean()
    show("Simulated, the mean of 8 subjects (at rest: triggers a minute)", mean, "simulated")


if __name__ == "__main__":
    main()
