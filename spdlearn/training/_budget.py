"""How much memory the prepared trials may take, on the host and on the GPUs that they move to."""

from collections.abc import Sequence

import torch

from spdlearn._base import free_memory
from spdlearn.training._recipe import Recipe


def memory_budget(gpus: Sequence[torch.device] = ()) -> float:
    """Half of the free bytes: of the fullest of these GPUs, or without any, of the host."""
    return (min(map(_free_on, gpus)) if gpus else free_memory()) / 2


def gpus_of(recipe: Recipe) -> list[torch.device]:
    """The GPUs that Lightning will train on. It is left to Lightning to refuse a wrong setting."""
    if recipe.accelerator not in ("cuda", "gpu") or not torch.cuda.is_available():
        return []
    present, wanted = range(torch.cuda.device_count()), recipe.trainer.get("devices", 1)
    if isinstance(wanted, str):  # "2" is a count and "0,2" a list, while "auto" and "-1" take all
        listed = [int(each) for each in wanted.split(",") if each.strip().isdigit()]
        wanted = listed if "," in wanted else sum(listed)
    if isinstance(wanted, int):
        wanted = range(wanted) if wanted > 0 else present
    return [torch.device("cuda", number) for number in present if number in wanted]


def _free_on(gpu: torch.device) -> int:
    """What the driver has free, and what torch has taken from it but holds nothing in."""
    idle = torch.cuda.memory_reserved(gpu) - torch.cuda.memory_allocated(gpu)
    return torch.cuda.mem_get_info(gpu)[0] + idle
