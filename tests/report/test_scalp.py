import mne
import numpy as np
import pytest

from spdlearn.data._channels import make_info
from spdlearn.data._positions import channel_table
from spdlearn.evaluation import ResultFolder
from spdlearn.report._scalp import Scalp
from spdlearn.report._sections import new_figure

CAP = ["Fz", "C3", "Cz", "C4", "Pz", "T7", "T8", "Oz"]


def value_at(image, point):
    (left, right, bottom, top), (rows, columns) = image.get_extent(), image.get_size()
    row, column = (point[1] - bottom) / (top - bottom), (point[0] - left) / (right - left)
    return image.get_array()[round(row * (rows - 1)), round(column * (columns - 1))]


def test_a_saved_cap_draws_values_by_name_with_the_left_on_the_left(tmp_path):
    folder = ResultFolder(tmp_path, {"data": {"name": "arrays"}})
    folder.write_table("channels.csv", channel_table(make_info([*CAP, "=1+1"], 100)))
    scalp, ax = Scalp.read(folder), new_figure().subplots()
    image = scalp.draw(ax, CAP[::-1], [1e-13 * (name == "C3") for name in CAP[::-1]])
    c3, c4 = ax.lines[-1].get_xydata()
    assert c3[0] < 0 < c4[0] and image.get_clim() == (-1e-13, 1e-13)
    assert 1e13 * value_at(image, c3) == pytest.approx(1, abs=0.1)
    assert 1e13 * value_at(image, c4) == pytest.approx(0, abs=0.1)
    assert "leave out =1+1" in scalp.remark


@pytest.mark.parametrize(
    ("system", "kind", "remark"),
    [("ctf151", True, ""), ("neuromag", True, "type mag only"), ("neuromag", "grad", "root mean")],
)
def test_meg_helmets_get_a_map(system, kind, remark):
    info = mne.channels.read_meg_canonical_info(system)
    info = mne.pick_info(info, mne.pick_types(info, meg=kind))
    scalp = Scalp(channel_table(info))
    image = scalp.draw(new_figure().subplots(), info["ch_names"], np.full(len(info["chs"]), 2.0))
    assert value_at(image, (0, 0)) == pytest.approx(2) and remark in scalp.remark


@pytest.mark.parametrize("names", [["C3", "Cz", "C4"], [f"E{i}x" for i in range(64)]])
def test_without_enough_positions_it_draws_bars_and_says_why(names):
    scalp, ax = Scalp(channel_table(make_info(names, 100))), new_figure().subplots()
    assert scalp.draw(ax, names, range(len(names))) is None and "Bars stand in" in scalp.remark
    assert [bar.get_height() for bar in ax.patches] == list(range(len(names)))
    named = [label.get_text() for label in ax.get_xticklabels()]
    assert names[-1] in named and len(named) <= 12
