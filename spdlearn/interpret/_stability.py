"""How far models that were trained apart agree on what they found."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, fields
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import subspace_angles

from spdlearn._base import InputError
from spdlearn.interpret._components import Components
from spdlearn.results import Job, find_jobs

_LEADING = 6  # components, whose span is compared


@dataclass(frozen=True)
class Stability:
    """Means over all pairs of models, from 0 to 1.

    Attributes:
        n_models: how many were compared.
        pattern: |cos| between their leading patterns.
        subspace: the mean cos² of the principal angles between the spans of their six leading
            filters.
        subspace_chance: what random spans of that size would give.
    """

    n_models: int
    pattern: float
    subspace: float
    subspace_chance: float


def stability(components: Sequence[Components]) -> Stability:
    """Compare the components of models from several folds or seeds, on the same channels."""
    if len(components) < 2 or len({len(found.filters) for found in components}) > 1:
        raise InputError("Stability needs two models or more, all on the same channels.")
    return _agreement([(found.filters, found.patterns) for found in components])


def seed_stability(results: str | Path) -> pd.DataFrame:
    """Return the `Stability` across a sweep's seeds, for each `variant`, `subject` and `session`.

    It reads patterns.csv, and has no row where fewer than two seeds have one.
    """
    return stability_of_jobs(find_jobs(Path(results))[0])


def stability_of_jobs(jobs: Iterable[Job]) -> pd.DataFrame:
    """Do what `seed_stability` does, for jobs that have been found."""
    repeats: dict[tuple, dict[str, tuple[np.ndarray, np.ndarray]]] = defaultdict(dict)
    for job in (job for job in jobs if job.folder.has("patterns.csv")):
        table = job.folder.read_table("patterns.csv")
        for (subject, session), rows in table.groupby(["subject", "session"], sort=False):
            wide = rows.pivot(index="channel", columns="component")
            key = job.variant, job.name_of(subject), session, tuple(wide.index)
            repeats[key][job.seeds] = wide["filter"].to_numpy(), wide["pattern"].to_numpy()
    found = [
        (*key[:3], *asdict(_agreement(list(models.values()))).values())
        for key, models in repeats.items()
        if len(models) > 1
    ]
    names = [field.name for field in fields(Stability)]
    return pd.DataFrame(found, columns=["variant", "subject", "session", *names])


def _agreement(models: Sequence[tuple[np.ndarray, np.ndarray]]) -> Stability:
    spans = [filters[:, :_LEADING] for filters, _ in models]
    leading = [patterns[:, 0] / np.linalg.norm(patterns[:, 0]) for _, patterns in models]
    overlaps = [np.mean(np.cos(subspace_angles(a, b)) ** 2) for a, b in combinations(spans, 2)]
    return Stability(
        n_models=len(models),
        pattern=float(np.mean([abs(a @ b) for a, b in combinations(leading, 2)])),
        subspace=float(np.mean(overlaps)),
        subspace_chance=min(1.0, max(span.shape[1] for span in spans) / len(spans[0])),
    )
