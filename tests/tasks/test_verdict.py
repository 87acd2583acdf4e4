import html
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.stats import norm

from spdlearn.evaluation import ResultFolder
from spdlearn.report import write_report
from spdlearn.results import flatten
from tests.trials import write_npz

STORED = Path(__file__).parents[1] / "formats/v1"


def headline(folder):
    page = (folder / "report.html").read_text("utf-8")
    return html.unescape(re.search(r'<p class="verdict[^>]*>(.*)</p>', page)[1]), page


def test_the_headline_is_the_score_of_all_test_trials(command, tmp_path, capsys):
    path = write_npz(tmp_path / "a.npz", n_trials=102, contrast=1.12)
    command("data=arrays", f"data.path={path}", "model=mdm", "interpret=false", f"out={tmp_path}/a")
    predictions = pd.read_csv(tmp_path / "a/predictions.csv")
    rate, n, z = np.mean(predictions["label"] == predictions["predicted"]), 102 / 2, norm.isf(0.025)
    margin = z * np.sqrt(rate * (1 - rate) / n + z**2 / (4 * n**2))
    low, high = 100 * (rate + z**2 / (2 * n) + np.array([-margin, margin])) / (1 + z**2 / n)
    assert rate < pd.read_csv(tmp_path / "a/scores.csv")["accuracy"].max()

    text, page = headline(tmp_path / "a")
    interval = f"{low:.1f} to {high:.1f}"
    assert text.startswith(
        f"The decoder beats chance: accuracy {rate:.1%} (95% interval {interval}"
    )
    assert f"<td>102</td><td>{100 * rate:.1f}</td><td>{interval}</td>" in page
    assert text in capsys.readouterr().out and "Meaningless" not in page
    (row,) = pd.read_csv(tmp_path / "a/summary.csv").itertuples()
    assert row.above_chance is True and row.p_value < 0.05


def test_a_rare_evoked_response_that_is_missed_is_called_chance(command, tmp_path, capsys):
    random = np.random.default_rng(0)
    y, X = random.permutation(np.arange(240) % 6 == 0), 8 * random.normal(size=(240, 4, 102))
    X[y] += 3 * np.exp(-(((np.arange(102) - 45) / 10) ** 2))
    np.savez(tmp_path / "p300.npz", X=X, y=np.where(y, "target", "other"), sfreq=128)
    keys = ["data=arrays", f"data.path={tmp_path}/p300.npz", "model=tangent_lr", "permutations=2"]
    command(*keys, f"out={tmp_path}/run")
    printed, (text, page) = capsys.readouterr().out, headline(tmp_path / "run")
    assert "does not beat chance: balanced accuracy 5" in text and text in printed
    assert "majority class gives 83.3%" in text and "It used" not in text
    assert re.search(r"trials +balanced_accuracy +auc +accuracy", printed)
    assert "<h2>Balanced accuracy</h2>" in page and '<p class="warning">Meaningless' in page
    assert "Meaningless" in (tmp_path / "run/figures/components_sub-1_ses-1.svg").read_text("utf-8")
    assert len(pd.read_csv(tmp_path / "run/permutations.csv")) == 2


@pytest.mark.parametrize("name", ["cnn_spdnet", "source_lcmv", "riemann_switch"])
def test_a_folder_of_the_release_is_finished_when_its_command_runs_again(
    name, command, tmp_path, capsys
):
    shutil.unpack_archive(STORED / f"{name}.zip", tmp_path)
    saved = flatten(yaml.safe_load((tmp_path / "config.yaml").read_text("utf-8")))
    chosen = [f"{key[:-5]}={value}" for key, value in saved.items() if key.endswith(".name")]
    settings = [
        f"++{key}={yaml.safe_dump([value], default_flow_style=True).strip()[1:-1]}"
        for key, value in saved.items()
        if not re.search(r"\.name$|_target_|^versions|^out$|^format_version", key)
    ]
    command(*chosen, *settings, f"out={tmp_path}")
    assert "already holds this run, finished" in capsys.readouterr().out


def test_a_folder_of_the_release_gets_a_verdict(tmp_path):
    shutil.unpack_archive(STORED / "cnn_spdnet.zip", tmp_path)
    predictions = ResultFolder(tmp_path).read_table("predictions.csv")
    write_report(tmp_path)
    rate = np.mean(predictions["label"] == predictions["predicted"])
    assert f"chance: accuracy {rate:.1%}" in headline(tmp_path)[0]
