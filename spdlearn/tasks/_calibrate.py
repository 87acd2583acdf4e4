"""`task=calibrate`: accuracy on a new session or subject against its number of labelled trials."""

import numpy as np
from omegaconf import DictConfig

from spdlearn._base import say, show_table
from spdlearn.evaluation import calibrate
from spdlearn.results import ResultFolder
from spdlearn.tasks._data import load_trials
from spdlearn.tasks._decode import RECENTRED, build_decoder, describe
from spdlearn.tasks._job import plain, writes_results


@writes_results
def run(cfg: DictConfig, folder: ResultFolder) -> None:
    trials = load_trials(cfg)
    describe(folder, trials)
    scores = calibrate(
        build_decoder(cfg),
        trials,
        sizes=np.atleast_1d(plain(cfg.task)["sizes"]).tolist(),
        protocol=cfg.protocol.name,
        seed=cfg.seed,
        align=cfg.align,
        name=cfg.model.name,
    )
    folder.write_table("calibration.csv", scores)
    transfer = scores[scores["method"] == "transfer"]
    folder.write_table("scores.csv", transfer[transfer["per_class"] == transfer["per_class"].max()])
    table = scores.pivot_table("accuracy", index="per_class", columns="method").iloc[:, ::-1]
    table = table.assign(chance=transfer["chance"].mean()).rename_axis(columns=None).reset_index()
    show_table(table, title=f"{cfg.model.name} on {cfg.data.name} data, {cfg.protocol.name}")
    if cfg.align == "recenter":
        say(RECENTRED)
