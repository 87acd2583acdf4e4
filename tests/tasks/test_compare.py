import shutil

import numpy as np
import pytest

from spdlearn.evaluation import ResultFolder, compare
from spdlearn.interpret import seed_stability
from spdlearn.results._csv import read_csv

SUBJECTS = ["=1+1", "01", "<b>x</b>", "[a_b]&50%", "5", "6"]


def test_a_sweep_ends_in_one_table(command, tmp_path, capsys):
    X, y = np.random.default_rng(0).normal(size=(72, 8, 40)), np.tile(["=1+1", "b"], 36)
    X[y == "b", 0] *= 1.5
    np.savez(tmp_path / "x.npz", X=X, y=y, subject=np.repeat(SUBJECTS, 12))
    sweep = tmp_path / "sweep"
    data = ["data=arrays", f"data.path={tmp_path}/x.npz", "protocol.n_folds=2", "report=false"]
    command("-m", *data, "model=mdm,csp_lda", "seed=0,1", f"out={sweep}")
    capsys.readouterr()
    command("task=compare", f"results={sweep}", "baseline=mdm")

    assert set(SUBJECTS) <= set(capsys.readouterr().out.split())
    table = read_csv(sweep / "compare.csv").set_index("subject")
    assert "'=1+1" in (sweep / "compare.csv").read_text() and set(table.index) == set(SUBJECTS)
    runs = [ResultFolder(path).read_table("scores.csv") for path in sweep.glob("model=mdm*")]
    expected = sum(scores.groupby("subject")["accuracy"].mean() for scores in runs) / 2
    assert table["mdm"].to_dict() == pytest.approx(expected.to_dict())
    [test] = read_csv(sweep / "compare_tests.csv").itertuples()
    assert (test.variant, test.baseline, test.n) == ("csp_lda", "mdm", 6)
    assert test.difference == pytest.approx((table["csp_lda"] - table["mdm"]).mean())

    latex = (sweep / "compare.tex").read_text()
    assert r"{[}a\_b{]}\&50\% & " in latex and r"Subject & csp\_lda & mdm \\" in latex
    html = (sweep / "compare.html").read_text("utf-8")
    assert "&lt;b&gt;x&lt;/b&gt;" in html and "incomplete" not in html
    assert "Stability across seeds" in html and (sweep / "figures/paired_accuracy.pdf").exists()
    stability = seed_stability(sweep)  # these baselines refit to the same model under any seed
    assert len(stability) == 12 and np.allclose(stability[["pattern", "subspace"]], 1)


def test_switches_are_compared_by_their_events(command, tmp_path):
    data = ["data.sessions=[1]", "data.runs=[1,2]", "data.n_trials=8", "data.montage=6"]
    quick = [*data, "data.rate=100", "task.baseline=false", "report=false"]
    command("-m", "task=switch", *quick, "align=none,recenter", f"out={tmp_path}/sweep")
    command("task=compare", f"results={tmp_path}/sweep", f"out={tmp_path}/table")

    scores = compare(tmp_path / "sweep").scores
    folds = ResultFolder(tmp_path / "sweep/align=none").read_table("scores.csv")
    assert list(scores) == ["ppv", "tpr", "fp_per_min"]
    pooled = folds["tp"].sum() / folds["n_triggers"].sum()
    assert scores["ppv"].loc["1", "align=none"] == pytest.approx(pooled)
    for name in ("compare.html", "compare.tex"):
        text = (tmp_path / "table" / name).read_text("utf-8")
        assert "data are simulated" in text and "This holds for align=recenter." in text
        assert "Too few subjects" in text and "incomplete" not in text


@pytest.fixture
def arrays(tmp_path):
    """Two subjects with two sessions each, in which one trial in four is a target."""
    X, y = np.random.default_rng(0).normal(size=(96, 3, 40)), np.tile(["a", "a", "a", "b"], 24)
    X[y == "b", 0] *= 1.5
    origin = {"subject": np.repeat([1, 2], 48), "session": np.tile(np.repeat([1, 2], 24), 2)}
    np.savez(tmp_path / "x.npz", X=X, y=y, **origin)
    return ["data=arrays", f"data.path={tmp_path}/x.npz", "report=false", "interpret=false"]


def test_each_subjects_own_model_is_paired_by_how_it_was_trained(command, arrays, tmp_path):
    variants = {"mdm": ["model=mdm"], "lr": ["model=tangent_lr"]}
    variants["weak"] = ["model=tangent_lr", "model.C=0.01"]
    for name, keys in variants.items():
        trained = tmp_path / "trained" / name
        command(*arrays, *keys, "data.sessions=[1]", "protocol.n_folds=2", f"out={trained}")
        for subject in "12":
            model = f"checkpoint={trained}/models/sub-{subject}_ses-1.safetensors"
            tested = [f"data.subjects=[{subject}]", "data.sessions=[2]"]
            command("task=predict", model, *arrays, *tested, f"out={tmp_path}/new/{name}{subject}")

    result = compare(tmp_path / "new")
    table = result.scores["accuracy"]
    assert list(table) == ["tangent_lr model.C=1", "mdm", "tangent_lr model.C=0.01"]
    assert table.shape == (2, 3) and set(result.tests["n"]) == {2}
    own = ResultFolder(tmp_path / "new/mdm2").read_table("scores.csv")
    assert table.loc["2", "mdm"] == own["accuracy"].item()
    assert list(result.scores) == ["balanced_accuracy", "auc", "accuracy"]
    assert [levels["mdm"] for levels in result.chance.values()] == [0.5, 0.5, 0.75]

    shutil.rmtree(tmp_path / "trained")  # the models' folders still tell the variants apart
    table = compare(tmp_path / "new").scores["accuracy"]
    assert table.shape == (2, 3) and table.notna().all(axis=None)


def test_calibrations_are_compared_at_their_largest_size(command, arrays, tmp_path):
    keys = ["task=calibrate", "task.sizes=[2,3]", "model=mdm,tangent_lr"]
    command("-m", *keys, *arrays, f"out={tmp_path}/sweep")
    result = compare(tmp_path / "sweep")
    curves = ResultFolder(tmp_path / "sweep/model=mdm").read_table("calibration.csv")
    expected = curves.query("method == 'transfer' and per_class == 3").groupby("subject")
    assert result.scores["accuracy"]["mdm"].tolist() == expected["accuracy"].mean().tolist()
    assert next(iter(result.scores)) == "balanced_accuracy"
    assert "3 trials of each class" in result.notes[0] and set(result.tests["n"]) == {2}


@pytest.mark.parametrize("task", ["compare", "report"])
def test_a_folder_must_be_named(command, task):
    with pytest.raises(SystemExit, match=f"task={task} needs results="):
        command(f"task={task}")
