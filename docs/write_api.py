"""Write docs/api.md from the public names and their docstrings: python docs/write_api.py"""

import importlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_name("api.md")
PACKAGES = {
    "spdlearn": "saved-models.md",
    "spdlearn.geometry": "geometry.md",
    "spdlearn.nn": "geometry.md",
    "spdlearn.models": "models.md",
    "spdlearn.decoders": "models.md",
    "spdlearn.data": "data.md",
    "spdlearn.evaluation": "commands.md",
    "spdlearn.interpret": "interpretation.md",
    "spdlearn.report": "interpretation.md",
    "spdlearn.switch": "switch.md",
    "spdlearn.source": "source.md",
    "spdlearn.cli": "commands.md",
}
INTRODUCTION = """\
# API reference

These are all the public names. `help(name)` gives the arguments, the shapes and the formula.
Every estimator also has scikit-learn's methods, and every layer torch's.
`python docs/write_api.py` writes this page from the docstrings.
"""


def entry(name: str, value: Any, indent: str = "") -> str:
    summary = " ".join((inspect.getdoc(value) or "").split("\n\n")[0].split())
    if isinstance(value, property) or (inspect.isclass(value) and issubclass(value, Exception)):
        return f"{indent}- **`{name}`** {summary}".rstrip()
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(value).parameters.values()
        if each.name != "self" and not each.name.startswith("_")
    ]
    return f"{indent}- **`{name}`**`{inspect.Signature(parameters)}`<br>{summary}"


def methods(kind: type) -> Iterator[tuple[str, Any]]:
    ours = [base for base in kind.__mro__ if base.__module__.startswith("spdlearn")]
    common = {"forward", "extra_repr", "fit", "fit_folds", "fine_tune", "predict", "predict_proba"}
    if kind.__name__ in ("NetworkClassifier", "TrainedDecoder"):  # listed once, for all decoders
        common = set()
    for name in dict.fromkeys(name for base in ours for name in vars(base)):
        value = inspect.getattr_static(kind, name)
        if name[0] != "_" and name not in common and isinstance(value, property | type(methods)):
            yield name, value


def render() -> str:
    lines = [INTRODUCTION]
    for package, page in PACKAGES.items():
        module = importlib.import_module(package)
        summary = (module.__doc__ or "").split("\n\n")[0]
        lines += [f"## `{package}`\n", f"{summary} See [{page}]({page}).\n"]
        for name in module.__all__:
            lines.append(entry(name, value := getattr(module, name)))
            if inspect.isclass(value):
                lines += [entry(*method, indent="  ") for method in methods(value)]
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(render(), "utf-8")
