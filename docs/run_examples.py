"""Run the manual's shell lines and Python blocks, each page in a scratch folder of its own.

    python docs/run_examples.py                                # every page but the benchmarks
    python docs/run_examples.py --refresh docs/tutorials/*.md  # and write in their output
    python docs/run_examples.py --add trainer.max_epochs=2     # sooner, with shorter trainings

SPDLEARN_TEST_DATA names the public recordings, which stand in for DIR and the like. In a page:

- `sh` and `python` blocks are run, in order. A `text` block right after one is what it prints.
- A block with a file's name for a comment, as in `# my_nets.py`, is also saved under that name.
- A comment that says `needs a download`, `a cluster` or `a device` exempts its shell line, or on
  a block's first line the whole block.
- The title of a picture names the figure that it shows: `![…](images/a.png "out/figures/a.pdf")`.
"""

import argparse
import io
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]

BLOCK = re.compile(
    r"^```(?P<language>\w*)\n(?P<code>.*?)^```$(?:\n\n```text\n(?P<output>.*?)^```$)?",
    re.DOTALL | re.MULTILINE,
)
PICTURE = re.compile(r'!\[[^]]*\]\((\S+) "(\S+)"\)')
FILE_NAME = re.compile(r"^# ([\w/]+\.(?:py|yaml))$", re.MULTILINE)
EXEMPT = re.compile(r"#.*needs a (download|cluster|device)", re.IGNORECASE)
# Installing, testing and benchmarking belong to a checkout, and not to a scratch folder.
OF_THE_CHECKOUT = re.compile(
    r"^(make|pip|git|cd|source|\.ci/|\.venv/)|\b(experiments|docs)/\S+\.py"
)
DOWNLOADS = re.compile(
    r"\bcurl\b|data=moabb|data=(physionet|bci_iv_2a)(?!.*data\.path=)", re.DOTALL
)
HALF_DONE = re.compile("could not be (interpreted|drawn)")  # which costs a run only a warning
TRAINS = re.compile(r"^(?!.*(task=(inspect|compare|report|predict|live)| --(help|version)))")


@dataclass
class Block:
    """A fenced block of a page, and where in the page its printed output stands, if it does."""

    language: str
    code: str
    line: int
    output: tuple[int, int] | None

    def steps(self) -> list[str]:
        """What there is to run: the Python as a whole, or each shell command."""
        if EXEMPT.match(self.code) or self.language not in ("python", "sh"):
            return []
        if self.language == "python":
            return [self.code]
        commands = shell_commands(self.code)
        return [
            each for each in commands if not (EXEMPT.search(each) or OF_THE_CHECKOUT.search(each))
        ]


def blocks_of(page: Path) -> list[Block]:
    text = page.read_text("utf-8")
    return [
        Block(
            found["language"],
            found["code"],
            text.count("\n", 0, found.start()) + 1,
            None if found["output"] is None else found.span("output"),
        )
        for found in BLOCK.finditer(text)
    ]


def shell_commands(code: str) -> Iterator[str]:
    """One command at a time, with its continued lines and the bodies of its loops."""
    command = ""
    for line in code.replace("\\\n", " ").splitlines():
        command += line + "\n"
        if len(re.findall(r"; do\b", command)) == len(re.findall(r"\bdone\b", command)):
            if command.strip() and not command.startswith("#"):
                yield command.strip()
            command = ""


def run_shell(command: str, added: Sequence[str]) -> None:
    """A plain `spdlearn` line runs in this process, where the imports are already paid for."""
    if DOWNLOADS.search(command):
        raise RuntimeError("This would download. Mark it with `# needs a download`.")
    if command.startswith("spdlearn") and not re.search(r"[$|;&<>]", command):
        arguments = shlex.split(command, comments=True)[1:]
        unset = [each for each in added if each.split("=")[0] + "=" not in command]
        run_spdlearn(arguments, unset if TRAINS.match(command) else [])
    else:
        done = subprocess.run(["bash", "-ec", command], capture_output=True, text=True, check=False)
        print(done.stdout + done.stderr, end="")
        done.check_returncode()


def run_spdlearn(arguments: list[str], added: list[str]) -> None:
    """Run the command with those of the added keys that its task, data and model have."""
    from spdlearn.cli import main

    try:
        main([*arguments, *added])
    except SystemExit as refusal:
        known = [each for each in added if f"no key {each.split('=')[0]} " not in str(refusal)]
        if known == added:
            raise
        run_spdlearn(arguments, known)


def copy_figure(figure: str, picture: Path) -> None:
    """Keep a PDF or PNG that the page's examples wrote, as a small PNG."""
    from PIL import Image
    from pypdfium2 import PdfDocument

    if figure.endswith(".pdf"):
        image = PdfDocument(figure)[0].render(scale=100 / 72).to_pil()  # 100 dots an inch
    else:
        image = Image.open(figure)
    image.convert("RGB").save(picture, optimize=True)


def show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    print(f"{category.__name__}: {message}")  # without the path that Python would put first


def run_block(block: Block, notebook: ModuleType, added: Sequence[str]) -> tuple[str, bool]:
    """Return what the block printed, and whether it ran to its end."""
    from stand_ins import fill_in

    if name := FILE_NAME.search(block.code):
        Path(name[1]).parent.mkdir(parents=True, exist_ok=True)
        Path(name[1]).write_text(block.code, "utf-8")
    printed = io.StringIO()
    with redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings():
        warnings.showwarning = show_warning
        try:
            for step in map(fill_in, block.steps()):
                if block.language == "python":
                    exec(step, vars(notebook))
                else:
                    run_shell(step, added)
        except (Exception, SystemExit):
            return printed.getvalue() + traceback.format_exc(), False
    return printed.getvalue(), not HALF_DONE.search(printed.getvalue())


def wrapped(printed: str) -> str:
    """Output as a terminal of 100 columns would show it, but broken between words."""
    lines = printed.strip("\n").splitlines()
    return "".join(textwrap.fill(line, 100, break_on_hyphens=False) + "\n" for line in lines)


def run_page(page: Path, *, refresh: bool, added: Sequence[str], verbose: bool) -> bool:
    """Run a page's blocks in the current folder, and return whether all of them worked."""
    from stand_ins import lay_downloads

    text, outputs, worked = page.read_text("utf-8"), {}, True
    notebook = sys.modules["notebook"] = ModuleType("notebook")  # so that its classes can be saved
    lay_downloads(text)
    for block in blocks_of(page):
        start = time.process_time()
        printed, ran = run_block(block, notebook, added)
        state = "FAILED" if not ran else "ran" if block.steps() else "not run"
        print(f"{page.name}:{block.line} {state}, {time.process_time() - start:.0f} s of CPU")
        if verbose or not ran:
            print(printed)
        worked &= ran
        if block.output and block.steps():
            outputs[block.output] = wrapped(printed)
    if refresh and worked:
        for picture, figure in PICTURE.findall(text):
            copy_figure(figure, page.parent / picture)
        for (start, stop), printed in reversed(outputs.items()):
            text = text[:start] + printed + text[stop:]
        page.write_text(text, "utf-8")
    return worked


def keep_to_this_machine(scratch: Path) -> None:
    from spdlearn.stream._lsl import LOOPBACK_CONFIG

    (scratch / "lsl.cfg").write_text(LOOPBACK_CONFIG)
    os.environ.update(
        LSLAPICFG=str(scratch / "lsl.cfg"),
        WANDB_MODE="offline",
        MPLBACKEND="Agg",
        XDG_CACHE_HOME=str(scratch / "cache"),
        PATH=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    manual = [page for page in PAGES if page.name != "benchmarks.md"]
    parser.add_argument("pages", nargs="*", type=lambda path: Path(path).resolve(), default=manual)
    parser.add_argument("--refresh", action="store_true", help="rewrite outputs and pictures")
    parser.add_argument("--add", action="append", default=[], help="a key for lines that train")
    parser.add_argument("--verbose", action="store_true", help="show what each block prints")
    options = vars(parser.parse_args())
    if "SPDLEARN_TEST_DATA" not in os.environ:
        parser.error("set SPDLEARN_TEST_DATA to the folder of the public recordings")
    if options["refresh"] and options["add"]:
        parser.error("--refresh must show what the pages' own lines print, so it takes no --add")

    failed = []
    with tempfile.TemporaryDirectory() as scratch:
        keep_to_this_machine(Path(scratch))
        for page in options["pages"]:
            with chdir(tempfile.mkdtemp(dir=scratch)):
                refresh, added, verbose = options["refresh"], options["add"], options["verbose"]
                if not run_page(page, refresh=refresh, added=added, verbose=verbose):
                    failed.append(page.name)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
