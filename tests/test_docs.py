import importlib
import re
import sys
from pathlib import Path
from types import ModuleType

import pytest

from docs.run_examples import DOWNLOADS, PAGES, ROOT, Block, blocks_of
from tests.formats.interface import PACKAGES


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = page.read_text("utf-8")
    assert page.parent.name != "docs" or f"(docs/{page.name})" in PAGES[0].read_text("utf-8")
    for path, anchor in re.findall(r"\]\((?!http|#spdlearn\.)([^)# ]*)#?([^) ]*)", text):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)


def test_the_api_page_lists_the_public_names():
    listed = re.findall(r"\]\(#(spdlearn[\w.]+)\)", (ROOT / "docs/api.md").read_text("utf-8"))
    public = [
        f"{each}.{name}" for each in PACKAGES for name in importlib.import_module(each).__all__
    ]
    assert sorted(listed) == sorted(public)


def test_no_example_downloads_unless_it_says_so():
    steps = [step for page in PAGES for block in blocks_of(page) for step in block.steps()]
    assert len(steps) > 50
    assert not [step for step in steps if DOWNLOADS.search(step)]


def test_a_shell_block_is_split_into_the_commands_to_run():
    code = (
        "make test\nspdlearn a=1 \\\n b=2\nspdlearn task=live  # needs a device\n"
        "for x in 1 2; do\n  echo $x\ndone\n"
    )
    assert Block("sh", code, 1, None).steps() == [
        "spdlearn a=1   b=2",
        "for x in 1 2; do\n  echo $x\ndone",
    ]
    assert not Block("sh", f"# Needs a cluster.\n{code}", 1, None).steps()


# The pages whose Python is quick and needs no recordings. docs/run_examples.py runs everything.
QUICK = "../README arrays geometry models saved-models simulation switch transfer verdicts your-own"


def test_the_examples_run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quick = ["trainer.max_epochs=1", "protocol.n_folds=2", "interpret=false", "report=false"]
    command("model=spdnet", "data.sessions=[1]", *quick, "out=monday")
    for name in QUICK.split():
        notebook = ModuleType("notebook")
        monkeypatch.setitem(sys.modules, "notebook", notebook)  # so that its classes can be saved
        blocks = [each for each in blocks_of(ROOT / f"docs/{name}.md") if each.language == "python"]
        assert blocks
        for step in (step for block in blocks for step in block.steps()):
            exec(step, vars(notebook))
    assert Path("calibrated.safetensors").exists()
