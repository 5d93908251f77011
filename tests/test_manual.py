"""The tutorials run as they are written, and the manual matches the package."""

import inspect
import re
import shlex
from pathlib import Path

import pytest
from mosaik_components import rtc

import mosaik_rtc
from mosaik_rtc.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
FED_BY_ATTACH = {"news", "measured"}  # the private inputs


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("page", ["first-run", "money", "sweeps", "planning", "devices"])
def test_a_page_can_be_followed_and_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    content, variables = text(f"docs/{page}.md"), {}
    blocks = re.findall(r"(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", content, re.DOTALL)
    assert blocks
    for file, language, code in blocks:
        if language == "sh":
            for program, *arguments in map(shlex.split, code.splitlines()):
                assert (program, main(arguments)) == ("mosaik-rtc", 0)
        elif language == "python":
            exec(code, variables)
        elif language == "text":
            printed = capsys.readouterr().out.splitlines()
            assert [line for line in code.splitlines() if line not in printed] == []
        else:
            Path(file).write_text(code)


def test_the_reference_page_lists_every_public_name_with_its_file_and_arguments():
    rows = re.findall(r"\[`(\w+)(?:\((.*?)\))?`\]\(\.\./(.*?)\)", text("docs/reference.md"))
    listed = {name: (arguments, file) for name, arguments, file in rows}
    assert [name for name in mosaik_rtc.__all__ if name not in listed] == []
    for name in mosaik_rtc.__all__:
        public, (arguments, file) = getattr(mosaik_rtc, name), listed[name]
        assert f"{public.__module__.replace('.', '/')}.py" == file
        if arguments or inspect.isfunction(public):
            assert arguments.replace("*, ", "").split(", ") == list(inspect.signature(public).parameters)


@pytest.mark.parametrize("simulator", rtc.__all__)
def test_the_simulators_page_lists_every_model_parameter_and_attribute(simulator):
    def without_unit(name):
        return name.lstrip("-").partition("[")[0]

    models = getattr(rtc, simulator).MODELS
    names = {simulator, *models, *(name for model in models.values() for name in model["params"] + model["attrs"])}
    listed = set(map(without_unit, re.findall(r"`([^`\n]+)`", text("docs/simulators.md"))))
    public = {without_unit(name) for name in names if not name.startswith("*")}  # bundles are private
    assert public - listed - FED_BY_ATTACH == set()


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
