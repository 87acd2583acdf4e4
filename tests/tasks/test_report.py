import shutil

import numpy as np
import pandas as pd
import pytest

from spdlearn import InputError, load_decoder, reload_trials
from spdlearn.data import Preprocessing, cut_trials, simulate
from spdlearn.evaluation import ResultFolder
from spdlearn.interpret import find_components
from spdlearn.report import plot_components
from spdlearn.report._components import stability_table
from spdlearn.source import HeadModel

SMALL = ["data.runs=[1]", "data.rate=100", "data.montage=8", "protocol.n_folds=2"]
FILES = ["patterns.csv", "response.csv", "spectra.csv", "components.csv", "stability.csv"]


def whole_page(path):
    html = (path / "report.html").read_text("utf-8")
    assert "incomplete" not in html
    return html


@pytest.fixture(scope="module")
def runs(command, tmp_path_factory):
    """One pooled, re-centred run that was interpreted at once, and the same run that was not."""
    now, later = tmp_path_factory.mktemp("now"), tmp_path_factory.mktemp("later")
    arguments = [*SMALL[:-1], "protocol=cross_session", "align=recenter", "trainer.max_epochs=40"]
    arguments += ["data.strength=2"]
    command(*arguments, "model.n_components=2", f"out={now}")
    command(*arguments, "model.n_components=2", f"out={later}", "interpret=false", "report=false")
    return now, later


@pytest.fixture
def arrays(tmp_path):
    trials = cut_trials(simulate(sessions=[1], runs=[1], montage=4, rate=100), Preprocessing())
    labels = np.where(trials.y == "left_hand", "<b>x</b>", "=1+1")
    names = ["<b>x</b>", "$a_$", "01", "d"]
    np.savez(tmp_path / "odd.npz", X=trials.X, y=labels, sfreq=100, ch_names=names)
    return ["data=arrays", f"data.path={tmp_path}/odd.npz", "model=csp_lda", "model.n_components=2"]


def test_a_run_says_what_it_learned_and_what_it_used(runs):
    folder = ResultFolder(runs[0])
    patterns = folder.read_table("patterns.csv")
    assert list(patterns)[:6] == ["subject", "session", "component", "channel", "filter", "pattern"]
    assert set(patterns["session"]) == {"all"}
    truth = simulate(sessions=[1], runs=[1], montage=8)[0].truth
    leading = patterns["pattern"][patterns["component"] == 0].to_numpy()
    assert np.corrcoef(leading, truth.topographies.T)[0, 1:].max() > 0.95  # not of whitened trials
    assert abs(folder.read_table("components.csv")["rhythm_hz"][0] - truth.rhythm) <= 1

    html = whole_page(runs[0])
    assert "data are simulated" in html and "unlabelled trials" in html
    figures = sorted(runs[0].glob("figures/*.svg"))
    assert [figure.stem for figure in figures] == [
        *("accuracy", "components_sub-1_ses-all", "confusion_matrix", "dipoles"),
        *("frequency_response", "learning_curves"),
    ]
    assert all("Simulated data. Re-centred" in figure.read_text("utf-8") for figure in figures)


def test_interpreting_later_gives_the_same_tables(runs, command):
    now, later = map(ResultFolder, runs)
    assert not any(map(later.has, [*FILES, "report.html", "figures"]))
    command("task=report", f"results={later.path}", "report=false")
    for name in FILES:
        pd.testing.assert_frame_equal(later.read_table(name), now.read_table(name))


def test_the_stability_can_be_tested_later(arrays, command, tmp_path):
    command(*arrays, "protocol.n_folds=2", "report=false", f"out={tmp_path}/run")
    folder = ResultFolder(tmp_path / "run")
    shown = stability_table(folder.read_table("stability.csv"))
    assert "Subspace by chance" in shown and "Subspace: p" not in shown
    command("task=report", f"results={folder.path}", "stability_shuffles=19", "report=false")
    table = folder.read_table("stability.csv")
    assert table["n_shuffles"].item() == 19 and "Subspace: p" in stability_table(table)
    # Without this column, subspace_chance is that of random spans, and must not be shown.
    assert "Subspace by chance" not in stability_table(table.drop(columns="n_shuffles"))


def test_dipoles_can_be_refitted_in_ones_own_head(runs, command, tmp_path):
    folder = ResultFolder(shutil.copytree(runs[0], tmp_path / "run"))
    arguments = "task=report", f"results={folder.path}", f"forward={tmp_path}/my-fwd.fif"
    with pytest.raises(SystemExit, match=r"my-fwd\.fif is not a file"):
        command(*arguments, "report=false")
    assert set(folder.read_table("components.csv")["head"]) == {"sphere"}

    head = HeadModel(reload_trials(folder.path).info, spacing=23)
    head.forward.save(tmp_path / "my-fwd.fif")
    command(*arguments, "report=false")
    position = folder.read_table("components.csv").loc[0, ["x_m", "y_m", "z_m"]].to_numpy(float)
    assert np.linalg.norm(head.positions - position, axis=1).min() < 1e-6


def test_a_saved_recentred_model_is_read_in_the_sensors_space(runs):
    [model], trials = runs[0].glob("models/*"), reload_trials(runs[0])
    found = find_components(load_decoder(model), trials.X, trials.y)
    written = ResultFolder(runs[0]).read_table("patterns.csv").query("component == 0")
    assert np.corrcoef(found.patterns[:, 0], written["pattern"])[0, 1] > 0.99


def test_one_model_can_be_drawn_from_python(runs):
    figure = plot_components(runs[0], subject=1, n_components=1)
    assert len(figure.axes) == 3 and figure.get_suptitle().startswith("Simulated data")
    with pytest.raises(InputError, match="session=2 is not one of all"):
        plot_components(runs[0], session=2)


def test_odd_names_without_positions_are_drawn_from_the_folder_alone(arrays, command, tmp_path):
    command(*arrays, "report=false", f"out={tmp_path}/run")
    (tmp_path / "odd.npz").unlink()
    shutil.rmtree(tmp_path / "run/models")
    command("task=report", f"results={tmp_path}")
    html = whole_page(tmp_path / "run")
    assert "Bars stand in" in html and "No dipoles were fitted" in html
    assert "simulated" not in html and "<b>" not in html
    svg = (tmp_path / "run/figures/components_sub-1_ses-1.svg").read_text("utf-8")
    assert all(f">{name}</text>" in svg for name in ("&lt;b&gt;x&lt;/b&gt;", "$a_$", "=1+1", "01"))


def test_data_that_changed_since_the_run_are_refused(arrays, command, tmp_path):
    command(*arrays, "interpret=false", "report=false", f"out={tmp_path}/run")
    saved = dict(np.load(tmp_path / "odd.npz"))
    np.testing.assert_array_equal(reload_trials(tmp_path / "run").X, saved["X"])
    np.savez(tmp_path / "odd.npz", **saved | {"y": saved["y"][::-1]})
    with pytest.raises(SystemExit, match="other trials than when it ran"):
        command("task=report", f"results={tmp_path}/run")
    assert "has not been interpreted" in whole_page(tmp_path / "run")


def test_a_folder_cannot_name_code_to_run(runs, tmp_path):
    config = (runs[0] / "config.yaml").read_text("utf-8")
    for target in ("builtins.dict", "spdlearn.data._simulation.np.zeros"):
        changed = config.replace(ResultFolder(runs[0]).config["data"]["_target_"], target)
        (tmp_path / "config.yaml").write_text(changed, "utf-8")
        with pytest.raises(InputError, match="not a reader of spdlearn"):
            reload_trials(tmp_path)


def test_failures_to_interpret_keep_the_scores(command, tmp_path, monkeypatch):
    arguments = [*SMALL, "data.sessions=[1]", "model=mdm", "report=false"]
    command(*arguments, "forward=absent-fwd.fif", f"out={tmp_path}/a")
    folder = ResultFolder(tmp_path / "a")
    assert "absent-fwd.fif is not a file" in (folder.path / "notes.txt").read_text()
    assert folder.has(".finished") and folder.read_table("components.csv")["gof"].isna().all()

    monkeypatch.setattr("spdlearn.tasks._interpret.find_components", lambda *_, **__: 1 / 0)
    command(*arguments, f"out={tmp_path}/b")
    folder = ResultFolder(tmp_path / "b")
    assert "ZeroDivisionError" in (folder.path / "notes.txt").read_text()
    assert folder.has("scores.csv") and folder.has(".finished") and not folder.has("patterns.csv")


@pytest.mark.parametrize("labelled", [True, False])
def test_the_page_of_a_prediction(arrays, command, tmp_path, labelled):
    command(*arrays, "interpret=false", "report=false", f"out={tmp_path}/run")
    saved = dict(np.load(tmp_path / "odd.npz"))
    np.savez(tmp_path / "odd.npz", **{k: v for k, v in saved.items() if labelled or k != "y"})
    [model] = tmp_path.glob("run/models/*")
    command("task=predict", f"checkpoint={model}", *arrays[:2], f"out={tmp_path}/new")
    html = whole_page(tmp_path / "new")
    assert "<td>=1+1</td>" in html and ("Confusion matrix" in html) == labelled
