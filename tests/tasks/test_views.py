"""The files, the verdict and the page of a multi-view decoder."""

import numpy as np
import pandas as pd
import pytest

from spdlearn.evaluation import what_it_used
from tests.trials import covariances, make_arrays

QUICK = ["model=multiview", "data=arrays", "protocol.n_folds=2", "stability_shuffles=0"]


def test_a_score_from_the_eyes_is_given_without_them_and_drawn_later(command, tmp_path, capsys):
    X, y = np.random.default_rng(0).normal(size=(40, 5, 160)), np.arange(40) % 2
    X[y == 1, 0, 10:40] += 3 * np.hanning(30)
    path, out = tmp_path / "eyes.npz", tmp_path / "out"
    np.savez(path, X=X, y=y, sfreq=64, ch_names=["F7", "C3", "Cz", "C4", "Pz"])
    command(*QUICK, f"data.path={path}", "interpret=false", "report=false", f"out={out}")
    said = " ".join(capsys.readouterr().out.split())
    assert "It used an evoked response below 4 Hz" in said and "may be the eyes" in said
    command("task=report", f"results={out}")

    views, (_, used) = (
        pd.read_csv(out / "views.csv"),
        next(pd.read_csv(out / "used.csv").iterrows()),
    )
    kind, low, high, start, stop = views.loc[0, ["kind", "low_hz", "high_hz", "start_s", "stop_s"]]
    assert (kind, low, high) == ("evoked", 0, 4) and start < 0.4 < stop
    assert views["weight"].sum() == pytest.approx(1)
    assert used["score"] == pd.read_csv(out / "summary.csv")["accuracy"][0] > 0.9
    page = (out / "report.html").read_text("utf-8")
    assert "This page is incomplete" not in page and (out / "figures/evidence.svg").exists()
    assert (
        "rests on slow frontal" in page
        and f"accuracy is {used['score_without']:.1%} instead" in page
    )

    # The keys that it names give the score that it names.
    again = [f"data.path={path}", *used["without"].split(), "interpret=false", "report=false"]
    command(*QUICK, *again, f"out={tmp_path / 'again'}")
    without = pd.read_csv(tmp_path / "again/summary.csv")["accuracy"][0]
    assert used["score_without"] == without < 0.7


def test_covariances_have_patterns_and_no_map(command, tmp_path):
    X, y = make_arrays(20, 3)
    np.savez(tmp_path / "covariances.npz", X=covariances(X), y=y)
    command(*QUICK, f"data.path={tmp_path / 'covariances.npz'}", f"out={tmp_path / 'out'}")
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "there is no map" in page and "Components of" in page and "incomplete" not in page
    assert pd.read_csv(tmp_path / "out/views.csv")["weight"].tolist() == [1]


def test_the_verdict_pools_the_cautions_of_those_who_beat_chance():
    subjects = {"subject": list("1234")}
    summary = pd.DataFrame(subjects | {"p_value": 0.5, "above_chance": [True, True, True, False]})
    used = pd.DataFrame(subjects | {"used": list("abcd"), "in_short": "mainly rhythms"}).assign(
        caution=["Eyes.", "", "Eyes.", "Eyes."],
        metric="accuracy",
        score=[0.9, np.nan, 0.8, 0.5],
        score_without=[0.7, np.nan, 0.5, 0.5],
    )
    assert what_it_used(summary, used) == (
        "It used mainly rhythms. For subjects 1, 3: Eyes. Without that, the mean accuracy is 60.0% "
        "instead of 85.0%."
    )


@pytest.mark.parametrize("model", [["model=cca", "model.frequencies=[13,17,21]"], ["model=mdm"]])
def test_any_model_is_interpreted_in_an_automatic_band(command, tmp_path, model):
    data = ["data=simulated_ssvep", "data.runs=[1]", "data.montage=[O1,Oz,O2]", "data.rate=100"]
    command(*model, *data, "data.band=auto", *QUICK[2:], f"out={tmp_path}")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "could not be" not in page and "has not been interpreted" not in page
