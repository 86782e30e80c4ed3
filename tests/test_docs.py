"""Every Python block of the manual runs, page by page. `test_tutorials` has the rest."""

import re
from pathlib import Path

import pytest

from mixshrink import datasets
from tests.test_tutorials import PAGES as TAUGHT

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"(<!-- needs: r -->\s*)?^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def pages():
    for page in sorted(set((ROOT / "docs").rglob("*.md")) - set(TAUGHT)):
        blocks = BLOCK.findall(page.read_text("utf-8"))
        name = page.relative_to(ROOT).as_posix()
        if without_r := [code for needs_r, code in blocks if not needs_r]:
            yield pytest.param(without_r, id=name)
        if len(without_r) < len(blocks):
            every = [code for _, code in blocks]
            yield pytest.param(every, id=f"{name} with R", marks=pytest.mark.r("lme4", "metafor"))


@pytest.mark.parametrize("blocks", list(pages()))
def test_the_examples_run(blocks, dataset, tmp_path, monkeypatch):
    for name in datasets.NAMES:
        if any(f'load("{name}")' in code for code in blocks):
            dataset(name)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code in blocks:
        exec(code, namespace)
