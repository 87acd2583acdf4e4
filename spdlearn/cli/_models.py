"""Let `model=` name a network, so that one sweep can mix networks with any other model.

`model=braindecode.ATCNet` stands for `model=braindecode model.architecture=ATCNet`, and
`model=my_package.MyNet` for `model=network model.network=my_package.MyNet`.
"""

import re

from hydra.core.config_store import ConfigStore

_LIBRARIES = ("braindecode", "spd_learn")


def register_networks(overrides: list[str]) -> None:
    """Make a choice of the model group for each dotted name. It travels with Hydra's state."""
    values = [each.removeprefix("model=") for each in overrides if each.startswith("model=")]
    for name in ",".join(values).split(","):
        if not re.fullmatch(r"\w+(\.\w+)+", name) or name.endswith(".yaml"):
            continue
        library, _, architecture = name.partition(".")
        if library in _LIBRARIES and "." not in architecture:
            node = {"defaults": [library, "_self_"], "architecture": architecture}
        else:
            node = {"defaults": ["network", "_self_"], "network": name}
        ConfigStore.instance().store(group="model", name=name, node=node)
