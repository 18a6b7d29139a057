"""Each page's Python blocks run in order, except those marked ``python no-run``."""

import re
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python( no-run)?[ \t]*\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!\w+:)([^)#\s]+)[^)]*\)")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.mark.filterwarnings("ignore:The chains have not converged")  # they are kept short
@each_page
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    text, names = page.read_text(encoding="utf-8"), {"__name__": "example"}
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    for block in BLOCK.finditer(text):
        # Blank lines make a traceback give the page's own line numbers.
        code = compile("\n" * text.count("\n", 0, block.start(2)) + block[2], page, "exec")
        if block[1]:
            continue
        if "euro_area(" in block[2]:
            request.getfixturevalue("data_dir")
        try:
            exec(code, names)
        finally:
            pyplot.close("all")


@each_page
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    assert [link for link in LINK.findall(prose) if not (page.parent / link).exists()] == []
