"""What a fitted decoder learned, as numbers: responses, patterns, rhythms and dipoles."""

from spdlearn.interpret._components import Components, find_components
from spdlearn.interpret._confounds import Confounds, find_confounds
from spdlearn.interpret._dependence import dependence, dependence_table, swap_outcomes
from spdlearn.interpret._dipoles import DIPOLE_COLUMNS, DipoleScan, fit_dipoles
from spdlearn.interpret._response import frequency_response, pass_bands
from spdlearn.interpret._stability import (
    Stability,
    fold_stability,
    seed_stability,
    stability,
    stability_of_jobs,
)

__all__ = [
    "Components",
    "Confounds",
    "Stability",
    "dependence",
    "find_components",
    "find_confounds",
    "fit_dipoles",
    "fold_stability",
    "frequency_response",
    "pass_bands",
    "seed_stability",
    "stability",
]
