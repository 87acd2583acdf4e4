import mne
import numpy as np
import pytest
from pyriemann.classification import MDM
from scipy.signal import welch
from sklearn.model_selection import cross_val_score

from spdlearn import InputError
from spdlearn.data import Preprocessing, cut_trials, simulate
from spdlearn.data.simulation._head import ORIGIN, RADIUS

SMALL = {"sessions": [1], "runs": [1], "n_trials": 4, "montage": 4, "rate": 128}


def samples(recording):
    return recording.raw.get_data()


def covariances(recordings):
    trials = cut_trials(recordings, Preprocessing())
    return trials.X @ trials.X.swapaxes(1, 2) / trials.X.shape[2], trials.y


def test_the_default_is_the_competition_cap_in_volts_and_decodes_imperfectly():
    recordings = simulate()
    assert [(r.session, r.run) for r in recordings] == [(s, r) for s in "12" for r in "123"]
    raw = recordings[0].raw
    assert " ".join(raw.ch_names) == (
        "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz"
    )
    assert raw.info["sfreq"] == 250
    assert 5e-6 < raw.get_data().std() < 20e-6
    assert 0.8 < cross_val_score(MDM(), *covariances(recordings[:3])).mean() < 0.99


def test_without_strength_there_is_nothing_to_decode():
    recordings = simulate(**SMALL | {"n_trials": 200}, strength=0)
    assert cross_val_score(MDM(), *covariances(recordings)).mean() == pytest.approx(0.5, abs=0.1)


def test_a_run_depends_on_its_ids_and_seed_alone():
    (alone,) = simulate(**SMALL | {"sessions": [2], "runs": [3]}, subjects=["b"])
    *others, among = simulate(**SMALL | {"sessions": [1, 2], "runs": [1, 3]}, subjects=[7, "b"])
    np.testing.assert_array_equal(samples(alone), samples(among))
    others += simulate(**SMALL | {"sessions": [2], "runs": [3]}, subjects=["b"], seed=1)
    assert not any(np.isin(samples(other)[0, :9], samples(alone)).any() for other in others)


@pytest.mark.parametrize("rhythm", [8, 17, 28])
def test_the_classes_differ_at_the_planted_rhythm_and_topography(rhythm):
    settings = SMALL | {"n_trials": 80, "montage": 16}
    (run,) = simulate(**settings, rhythm=rhythm, single_source=True, strength=3)
    trials = cut_trials([run], Preprocessing(band=(4, 40), window=(0.5, 4)))
    strong, weak = trials.X[trials.y == "right_hand"], trials.X[trials.y == "left_hand"]
    frequencies, power = welch(np.array([strong, weak]), 128, nperseg=128)
    assert frequencies[np.subtract(*power.mean(axis=(1, 2))).argmax()] == rhythm
    pattern = np.linalg.eigh(np.cov(np.hstack(strong)) - np.cov(np.hstack(weak)))[1][:, -1]
    (topography,) = run.truth.topographies.T
    assert abs(pattern @ topography) / np.linalg.norm(topography) > 0.98
    assert run.raw.ch_names[np.abs(topography).argmax()] == "C4"


def test_mne_finds_the_dipoles_that_the_truth_names():
    (run,) = simulate(**SMALL | {"montage": 64}, single_source=True, distractor=3)
    assert run.truth.sources == ("left_hand", "distractor")
    evoked = mne.EvokedArray(run.truth.topographies * 1e-8, run.raw.info, verbose="error")
    with mne.use_log_level("error"):
        evoked.set_eeg_reference(projection=True)
        sphere = mne.make_sphere_model(tuple(ORIGIN), RADIUS)
        fitted, _ = mne.fit_dipole(evoked, mne.make_ad_hoc_cov(evoked.info), sphere)
    assert np.linalg.norm(fitted.pos - run.truth.positions, axis=1).max() < 0.003


def test_the_background_falls_as_one_over_f():
    (run,) = simulate(**SMALL | {"n_trials": 20}, strength=0)
    frequencies, power = welch(samples(run), 128)
    band = (frequencies >= 2) & (frequencies <= 30)
    slope = np.polyfit(np.log(frequencies[band]), np.log(power.mean(axis=0)[band]), 1)[0]
    assert slope == pytest.approx(-1, abs=0.1)


def test_artefacts_lie_where_the_truth_says_and_change_nothing_else():
    clean, dirty = (simulate(**SMALL, blinks=n, muscle=n)[0] for n in (0, 6))
    added, marked = samples(dirty) - samples(clean), np.zeros(clean.raw.n_times, dtype=bool)
    for _, onset, duration in dirty.truth.artefacts:
        span = slice(round(onset * 128), round((onset + duration) * 128))
        marked[span] = True
        assert np.abs(added[:, span]).max() > 9e-5
    assert {kind for kind, *_ in dirty.truth.artefacts} == {"blink", "muscle"}
    assert not added[:, ~marked].any()


def test_self_paced_runs_with_drift_and_rest():
    settings = SMALL | {"n_trials": 12, "self_paced": True, "n_classes": 4, "rest": 30}
    (run, rest), (drifted, _) = simulate(**settings), simulate(**settings, drift=0.5)
    assert (rest.run, rest.raw.n_times, len(rest.raw.annotations)) == ("rest", 30 * 128, 0)
    assert list(run.raw.annotations.count().values()) == [3, 3, 3, 3]
    assert np.ptp(run.raw.annotations.duration) > 2
    log_gains = np.log(samples(drifted) / samples(run))
    expected = np.outer(log_gains[:, -1], np.linspace(0, 1, run.raw.n_times))
    np.testing.assert_allclose(log_gains, expected, atol=1e-12)
    assert np.abs(log_gains).max() > 0.01


def test_each_subject_can_have_its_own_rhythm():
    given = simulate(**SMALL, subjects=[1, 2], rhythm=[9, 21])
    assert [run.truth.rhythm for run in given] == [9, 21]
    drawn = {run.truth.rhythm for run in simulate(**SMALL, subjects=[1, 2], rhythm=None)}
    assert len(drawn) == 2 and all(8 <= rhythm <= 28 for rhythm in drawn)


@pytest.mark.parametrize(
    "bad",
    [
        *({"montage": value} for value in (3, 65, "C3", ["C3", "X9"], ["C3", "C3"])),
        *({"rhythm": value} for value in (40, [10, 12], "alpha")),
        *({"n_classes": 5}, {"n_trials": 0}, {"n_trials": 2.5}, {"subjects": []}, {"runs": None}),
        *({"strength": -1}, {"erd": 2}, {"rate": 40}, {"seed": -1}, {"rest": 0.1}),
    ],
)
@pytest.mark.usefixtures("as_command")
def test_a_bad_setting_is_named(bad):
    with pytest.raises(InputError, match=f"data.{next(iter(bad))}"):
        simulate(**SMALL | bad)
