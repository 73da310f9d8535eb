"""Run the commands and the Python examples of the README and the manual."""

import re
import shlex
import shutil

import pytest

from helpers import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, command, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(), {"__name__": "manual"}
    for link in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", re.sub(r"(?s)```.*?```|`[^`]*`", "", text)):
        assert (page.parent / link).exists()
    for language, block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", text):
        if language == "python":
            exec(block, namespace)
        for line in re.findall(r"(?m)^\$ mc (.*)", block.replace("\\\n", " ")) if language == "console" else ():
            expected = re.search(r"# exit (\d)$", line)
            outcome = command(*shlex.split(line, comments=True))
            assert outcome.code == (int(expected[1]) if expected else 0), f"mc {line}\n{outcome.err}"
