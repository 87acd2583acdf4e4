"""A network from outside the checkout, through the command: trained, saved, trusted and run."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

from spdlearn import DataWarning, InputError, load_decoder, reload_trials
from tests.trials import write_npz

SOURCE = """
from pathlib import Path
from torch import nn

Path(__file__).with_name("imported").touch()

class Net(nn.Module):
    def __init__(self, n_chans, n_outputs, width=2):
        super().__init__()
        self.spatial, self.linear = nn.Conv1d(n_chans, width, 1), nn.Linear(width, n_outputs)

    def forward(self, trials):
        return self.linear(self.spatial(trials).var(dim=-1).log())
"""
DATA = ["data=arrays", "data.path=trials.npz"]
QUICK = ["protocol.n_folds=2", "trainer.max_epochs=15", "interpret=false", "report=false"]
TRAIN = [*DATA, *QUICK, "model=network", "model.network=lab_nets.Net", "model.options.width=3"]
TRAIN += ["model.lr=0.1", "out=run"]


def forget():
    sys.modules.pop("lab_nets", None)
    Path("imported").unlink(missing_ok=True)


@pytest.fixture
def lab(command, tmp_path, monkeypatch):
    """A folder with the network's module and a finished run, as a new process would find it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("lab_nets.py").write_text(SOURCE)
    write_npz("trials.npz", n_trials=40)
    command(*TRAIN)
    forget()
    yield
    sys.modules.pop("lab_nets", None)


def test_a_new_process_predicts_alike_once_it_trusts_the_network(lab):
    predict = ["task=predict", "checkpoint=run", *DATA, "report=false", "out=new"]
    script = "import sys; from spdlearn.cli import main; main(sys.argv[1:])"
    subprocess.run([sys.executable, "-P", "-c", script, *predict, "trust=lab_nets.Net"], check=True)
    decoder = load_decoder("run", trust="lab_nets.Net")
    refitted = decoder.estimator.__sklearn_clone__().set_params(max_epochs=15)
    trials = reload_trials("run")
    expected = refitted.fit(trials.X, trials.y).predict_proba(trials.X)
    found = pd.read_csv("new/predictions.csv")[["p_a", "p_b"]]
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert decoder.estimator.network_.net.linear.in_features == 3
    assert set(pd.read_csv("new/scores.csv")["model"]) == {"lab_nets.Net"}


def test_nothing_imports_it_without_trust(command, lab):
    for task in (
        ["task=predict", "checkpoint=run", *DATA, "out=new"],
        ["task=predict", "checkpoint=run", *DATA, "out=new", "trust=lab_nets.Other"],
        ["task=live", "checkpoint=run", "task.stream=none", "out=new"],
        ["task=report", "results=run", "report=false"],
    ):
        with pytest.raises(SystemExit, match=r"add trust=lab_nets\.Net"):
            command(*task)
    with pytest.raises(InputError, match=r'add trust="lab_nets\.Net"'):
        load_decoder("run")
    with pytest.raises(InputError, match="names no class"):
        load_decoder("run", trust=True)
    assert "lab_nets" not in sys.modules and not Path("imported").exists()


@pytest.mark.parametrize(
    "name", ["lab_nets.Net", "braindecode.models.lab_nets.Net", "spdlearn.models.Scaled"]
)
@pytest.mark.parametrize("where", ["estimator", "network", "nested"])
def test_a_name_anywhere_in_a_file_needs_trust(name, where, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "lab_nets.py").write_text(SOURCE)
    frozen = Path(__file__).parents[1] / "formats/v1/own_network.safetensors"
    with safe_open(frozen, "numpy") as file:
        metadata = file.metadata()
    if where == "estimator":
        metadata["estimator"] = name
    elif where == "network":
        metadata["state"] = metadata["state"].replace("tests.formats.own.OwnNet", name)
    else:
        metadata["state"] = f'{{"params": {{"estimator": "{name}", "state": {{}}}}}}'
    save_file(load_file(frozen), tmp_path / "m.safetensors", metadata)
    with pytest.raises(InputError, match=f'add trust="{name}"'):
        load_decoder(tmp_path / "m.safetensors")
    assert not (tmp_path / "imported").exists()


def test_a_folder_imports_no_reader_and_reads_no_variable(lab, monkeypatch):
    config = yaml.safe_load(Path("run/config.yaml").read_text())
    monkeypatch.setenv("LAB_NOTE", "private")
    for key, value, message in [
        ("_target_", "lab_nets.Net", 'add trust="lab_nets.Net"'),
        ("path", "${oc.env:LAB_NOTE}", "oc.env:LAB_NOTE"),
    ]:
        edited = config | {"data": config["data"] | {key: value}}
        Path("run/config.yaml").write_text(yaml.safe_dump(edited))
        with pytest.raises(InputError, match=message):
            reload_trials("run")
    assert not Path("imported").exists()


def test_the_command_that_trained_it_resumes_it_and_the_report_reads_it(command, lab):
    scores, model = Path("run/scores.csv").read_bytes(), next(Path("run/models").iterdir())
    written = model.stat().st_mtime_ns
    for name in (".finished", "scores.csv"):
        Path("run", name).unlink()
    command(*TRAIN)
    assert Path("run/scores.csv").read_bytes() == scores and model.stat().st_mtime_ns == written
    command("task=report", "results=run", "trust=[lab_nets.Net]")
    parts = pd.read_csv("run/dependence.csv")
    assert set(parts["kind"]) == {"band", "moment", "channel"}
    assert parts["intact"][0] == pytest.approx(pd.read_csv("run/scores.csv")["accuracy"].mean())
    page = Path("run/report.html").read_text("utf-8")
    assert "What the score depends on" in page and "not been interpreted" not in page


def test_edited_code_is_noticed(lab):
    shutil.rmtree("__pycache__", ignore_errors=True)
    Path("lab_nets.py").write_text(SOURCE.replace(".log()", ".log1p()"))
    with pytest.warns(DataWarning, match="lab_nets.Net has changed"):
        load_decoder("run", trust="lab_nets.Net")
    forget()
    Path("lab_nets.py").write_text(SOURCE.replace("width, 1)", "width, 10)"))
    with pytest.warns(DataWarning), pytest.raises(InputError, match="no longer has the layers"):
        load_decoder("run", trust="lab_nets.Net")


def test_one_sweep_mixes_networks_by_name_with_other_models(command, lab):
    models = "model=lab_nets.Net,spd_learn.SPDNet,mdm"
    command("-m", *DATA, *QUICK, "trainer.max_epochs=1", models, "out=sweep")
    command("task=compare", "results=sweep", "out=sweep")
    assert {"lab_nets.Net", "SPDNet", "mdm"} <= set(pd.read_csv("sweep/compare.csv"))


def test_tune_chooses_among_its_options(command, lab, capsys):
    command(*TRAIN[:-1], "tune.lr=[0,0.1]", "tune.options.width=[3]", "out=tuned")
    tried = pd.read_csv("tuned/tuning.csv")
    assert tried[tried["chosen"]]["setting"].tolist() == ["lr=0.1 options.width=3"] * 3
    assert "lr=0.1 options.width=3 in 2 of 2 folds" in capsys.readouterr().out
    assert load_decoder("tuned", trust="lab_nets.Net").estimator.lr == 0.1
