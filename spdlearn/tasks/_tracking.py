"""`logger=wandb`: a run for each job, filled from the job's result folder."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from spdlearn._base import import_extra
from spdlearn.results import ResultFolder


@contextmanager
def tracked(folder: ResultFolder) -> Iterator[None]:
    """Open a run around the block, and close it as failed if the block raises."""
    logger = dict(folder.config["logger"])
    if logger.pop("name") != "wandb":
        yield
        return
    wandb = import_extra("wandb", "wandb")
    folder.path.mkdir(parents=True, exist_ok=True)
    run = wandb.init(
        **logger,
        name=folder.path.absolute().name,
        job_type=folder.config["task"]["name"],
        tags=["simulated"] * folder.simulated,
        config=folder.config,
        dir=folder.path,
        # A new id and a new run, even in a process or an environment that has had another.
        id=uuid.uuid4().hex[:12],
        reinit="create_new",
        settings=wandb.Settings(console="off", quiet=True),
    )
    exit_code = 1
    try:
        yield
        _log(wandb, run, folder)
        exit_code = 0
    finally:
        run.finish(exit_code=exit_code)


def _log(wandb: Any, run: Any, folder: ResultFolder) -> None:
    if folder.has("history.csv"):
        history = folder.read_table("history.csv").query("fold >= 0").drop(columns="fold")
        run.define_metric("training/*", step_metric="epoch")
        for epoch, row in history.groupby("epoch").mean(numeric_only=True).iterrows():
            run.log({"epoch": epoch, **row.add_prefix("training/")})
    if folder.has("scores.csv"):
        scores = folder.read_table("scores.csv")
        run.log({"scores": wandb.Table(dataframe=scores)})
        run.summary.update(scores.select_dtypes("float").mean().to_dict())
    for figure in sorted(folder.path.glob("figures/*.svg")):
        svg = figure.read_text("utf-8")
        run.log({f"figures/{figure.stem}": wandb.Html(svg[svg.index("<svg") :], inject=False)})
