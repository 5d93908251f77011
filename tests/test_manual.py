"""The README's and the reference page's code runs, and the manual matches the package."""

import re
from pathlib import Path

import pytest

import mosaik_rtc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", ["README.md", "docs/reference.md"])
def test_the_python_example_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(r"```python\n(.*?)```", text(page), re.DOTALL)
    exec(code, {})
    assert "Deviation" in capsys.readouterr().out


def test_the_reference_page_lists_every_public_name():
    assert [name for name in mosaik_rtc.__all__ if not re.search(rf"\| `{name}\b", text("docs/reference.md"))] == []
    assert all(callable(getattr(mosaik_rtc, name)) for name in mosaik_rtc.__all__)


def test_ci_calls_the_readmes_test_command():
    (command,) = [line for line in text("README.md").splitlines() if "bin/pytest" in line]
    assert command in text(".ci/run").splitlines()


def test_the_windows_commands_are_the_same_steps():
    for_unix = [line for line in text("README.md").splitlines() if line.startswith("python3 -m venv")]
    steps = dict.fromkeys(step for line in for_unix for step in line.split(" && "))
    expected = [step.replace("python3", "py").replace(".venv/bin/", ".venv\\Scripts\\") for step in steps]
    (block,) = re.findall(r"```powershell\n(.*?)```", text("README.md"), re.DOTALL)
    assert block.splitlines() == expected


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
