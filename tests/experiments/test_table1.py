import pandas as pd
import pytest

from experiments.cnn_spdnet import table1
from tests.data.readers.bci_iv_2a_files import write_mat


def test_nine_subjects_and_three_models_stand_beside_the_paper(tmp_path, capsys):
    write_mat(tmp_path, range(1, 10), sessions="T", n_runs=1, n_trials=8)
    small = ["trainer.max_epochs=1", "protocol.n_folds=2", "interpret=false", "report=false"]
    table1.main([f"data.path={tmp_path}", f"out={tmp_path}/out", *small])
    table = pd.read_csv(tmp_path / "out/table1.csv", index_col=[0, 1])
    assert table.shape == (6, 11) and table.notna().all().all()
    assert table.xs("paper", level=1)["Mean"].tolist() == [57.4, 54.4, 59.8]
    scores = pd.read_csv(tmp_path / "out/data.subjects=3,model=spdnet/scores.csv")
    assert table.loc[("spdnet", "ours"), "S3"] == pytest.approx(100 * scores["accuracy"].mean())
    assert "86.8" in capsys.readouterr().out
