"""Fixtures of simulated runs and fitted switches, for the tests of the switch and of streams."""

import pytest

from spdlearn.data import simulate
from spdlearn.switch import CSPSwitch, RiemannSwitch, TangentSwitch


@pytest.fixture(scope="session")
def record():
    """Simulate self-paced runs of one small subject."""

    def run(number, **settings):
        small = {"sessions": [1], "montage": 6, "rate": 128, "n_classes": 1, "n_trials": 8}
        clear = {"self_paced": True, "erd": 0.7, "strength": 2}
        return simulate(runs=[number], **small | clear | settings)[-1]

    return run


@pytest.fixture(scope="session")
def calibration(record):
    return record(1, n_trials=20)


@pytest.fixture(scope="session")
def run(record):
    return record(2)


@pytest.fixture(scope="session")
def riemann(calibration):
    return RiemannSwitch().fit(calibration)


@pytest.fixture(scope="session", params=["riemann", "csp", "adapt", "recenter", "tangent"])
def switch(request, calibration):
    """Each kind of switch, fitted."""
    kinds = {
        "riemann": RiemannSwitch(),
        "csp": CSPSwitch(),
        "adapt": RiemannSwitch(adapt=True, evidence=True),
        "recenter": RiemannSwitch(recenter=True, reference="average", notch=50),
        "tangent": TangentSwitch(adapt=True, n_components=5),
    }
    return kinds[request.param].fit(calibration)
