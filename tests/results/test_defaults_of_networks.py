"""A model that goes by its network's name gets the defaults of its YAML too."""

import pytest

from spdlearn.results._defaults import with_defaults


@pytest.mark.parametrize(
    "model",
    [
        {"name": "ATCNet", "library": "braindecode", "architecture": "ATCNet"},
        {"name": "TSMNet", "library": "spd_learn", "architecture": "TSMNet"},
        {"name": "my_nets.MyNet", "network": "my_nets.MyNet"},
    ],
)
def test_a_missing_key_is_filled_and_the_others_stay(model):
    filled = with_defaults({"task": {"name": "decode"}, "model": model})["model"]
    assert filled["batch_size"] == 32
    assert filled.items() >= model.items()
