"""The README, the tutorials and the guides run as typed, and print what they show.

A `text` block holds the output of the Python block before it. `python -m tests.test_tutorials`
rewrites those blocks and the pages' figures. A guide's commands name the reader's own files, so
they are not run.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
import textwrap
from pathlib import Path

import pandas as pd
import pytest

from mixshrink import datasets
from mixshrink.cli.app import main

ROOT = Path(__file__).parent.parent
GUIDES = [p for p in sorted(ROOT.glob("docs/guides/*.md")) if "```text" in p.read_text("utf-8")]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/tutorials/*.md")), *GUIDES]
BLOCK = re.compile(r"^```(python|sh|text)\n(.*?)^```", re.MULTILINE | re.DOTALL)
DECIMAL = re.compile(r"(-?\d+\.\d+)")


def followed(page):
    """Run a page here. Yields each `text` block's match, with what was really printed."""
    namespace, printed = {"__name__": "__main__"}, io.StringIO()
    for block in BLOCK.finditer(page.read_text("utf-8")):
        language, code = block.groups()
        if language == "text":
            yield block, "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        elif language == "python":
            # Left alone, pandas would cut a table to the width of this terminal.
            wide = pd.option_context("display.width", 100, "display.max_columns", None)
            with wide, contextlib.redirect_stdout(printed := io.StringIO()):
                exec(code, namespace)
        elif page not in GUIDES:
            for command in re.findall(r"^mixshrink (.*)", code, re.MULTILINE):
                with pytest.raises(SystemExit) as ended:
                    main(shlex.split(command))
                assert not ended.value.code, command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_page_shows_its_real_output(page, dataset, tmp_path, monkeypatch):
    text = page.read_text("utf-8")
    for name in datasets.NAMES:
        if f'load("{name}")' in text and not datasets.is_local(name):
            dataset(name)  # This skips, with the reason. Reading a file twice would be slow.
    monkeypatch.chdir(tmp_path)
    outputs = list(followed(page))
    assert outputs
    for block, printed in outputs:
        shown, real = DECIMAL.split(block[2]), DECIMAL.split(printed)
        assert [part.split() for part in shown[::2]] == [part.split() for part in real[::2]]
        for old, new in zip(shown[1::2], real[1::2], strict=True):
            # Another machine may round the last place the other way.
            assert abs(float(old) - float(new)) < 1.5 * 10 ** -len(old.split(".")[1]), printed
    for image in re.findall(r"\.\./images/([\w-]+\.png)", text):
        assert (tmp_path / image).exists()


def wrapped(printed):
    """Long sentences are folded to fit the page. Tables, which have runs of spaces, are not."""
    lines = printed.splitlines()
    return "".join(f"{line if '  ' in line else textwrap.fill(line, 100)}\n" for line in lines)


def rewrite(page):
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block, printed in reversed(list(followed(page))):
            text = text[: block.start(2)] + wrapped(printed) + text[block.end(2) :]
        for image in re.findall(r"\.\./images/([\w-]+\.png)", text):
            shutil.copy(image, ROOT / "docs" / "images")
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        rewrite(page)
