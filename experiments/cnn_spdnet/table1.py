"""Table 1 of Darley and Bonnet on BCI Competition IV 2a, printed beside the paper's figures.

    python experiments/cnn_spdnet/table1.py data.path=DIR [hydra/launcher=laptop] [KEY=VALUE ...]

The arguments go to `spdlearn`. Without `data.path`, MOABB downloads the recordings. Run again, the
command continues where it stopped.
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from spdlearn.cli import main as spdlearn
from spdlearn.evaluation import ResultFolder

SUBJECTS = [f"S{number}" for number in range(1, 10)]
RESPONSIVE = ["S1", "S3", "S7", "S8", "S9"]
PAPER = {  # accuracy in %, as the paper reports it
    "eegnet": [62.1, 43.4, 68.7, 50.7, 45.2, 44.8, 52.1, 69.8, 79.8],
    "spdnet": [62.5, 42.4, 71.5, 47.9, 30.1, 39.2, 48.3, 74.6, 73.3],
    "cnn_spdnet": [72.9, 40.6, 86.8, 44.1, 36.1, 43.8, 63.6, 75.3, 75.4],
}


def beside_the_paper(out: Path) -> pd.DataFrame:
    """Our accuracy and the paper's in %. A mean needs all of its subjects."""
    runs = [ResultFolder(path.parent) for path in out.glob("*/scores.csv")]
    scores = pd.concat(run.read_table("scores.csv") for run in runs)
    ours = 100 * scores.pivot_table("accuracy", index="model", columns="subject").add_prefix("S")
    rows = {}
    for model, published in PAPER.items():
        rows[model, "ours"] = ours.reindex(index=[model], columns=SUBJECTS).iloc[0]
        rows[model, "paper"] = pd.Series(published, SUBJECTS)
    table = pd.DataFrame(rows).T.rename_axis(index=["model", "source"], columns=None)
    table["Mean"] = table[SUBJECTS].mean(axis="columns", skipna=False)
    table["S1,3,7,8,9"] = table[RESPONSIVE].mean(axis="columns", skipna=False)
    return table


def main(arguments: Sequence[str]) -> None:
    keys = dict(argument.split("=", 1) for argument in arguments if "=" in argument)
    out = Path(keys.get("out", "results/cnn_spdnet_table1")).expanduser()
    spdlearn(["-m", "experiment=cnn_spdnet_table1", *arguments])
    table = beside_the_paper(out)
    table.round(1).to_csv(out / "table1.csv")
    print("\nAccuracy in %, five folds within a session")
    print(table.to_string(float_format="{:.1f}".format, na_rep="-"))


if __name__ == "__main__":
    main(sys.argv[1:])
