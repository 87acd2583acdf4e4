import re
import sys
from pathlib import Path
from types import ModuleType

import pytest

from docs import write_api

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = page.read_text("utf-8")
    assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[0].read_text("utf-8")
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)


def test_the_api_reference_is_current():
    assert write_api.PAGE.read_text("utf-8") == write_api.render(), "run docs/write_api.py"


def test_the_examples_run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quick = ["trainer.max_epochs=1", "protocol.n_folds=2", "interpret=false", "report=false"]
    command("model=spdnet", "data.sessions=[1]", *quick, "out=monday")
    for name in (
        "../README",
        "geometry",
        "models",
        "saved-models",
        "transfer",
        "your-own",
        "switch",
        "simulation",
    ):
        text, page = (ROOT / f"docs/{name}.md").read_text("utf-8"), ModuleType("page")
        monkeypatch.setitem(sys.modules, "page", page)  # so that its classes can be saved
        blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
        assert blocks
        for block in blocks:
            exec(block, vars(page))
    assert Path("calibrated.safetensors").exists()
