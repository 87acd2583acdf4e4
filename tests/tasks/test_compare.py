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


@pytest.mark.parametrize("task", ["compare", "report"])
def test_a_folder_must_be_named(command, task):
    with pytest.raises(SystemExit, match=f"task={task} needs results="):
        command(f"task={task}")
