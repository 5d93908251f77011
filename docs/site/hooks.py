"""MkDocs hooks that make a site of pages which were written to be read as plain files.

The README becomes the home page. Each name in the reference page's tables gets an API page that shows the members
listed there. A link from such a name to its source leads to that page instead, and any other file of the repository
that a page links to is copied into the site. Equations become MathML, which needs neither a script nor a download.
"""

import html
import json
import posixpath
import re
from pathlib import Path
from typing import NamedTuple

import griffe
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
TOP_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}  # with their places in the site
LINK = re.compile(r"\[(?P<text>[^]]*)\]\((?!\w+:)(?P<path>[^)#]+)(?P<anchor>#[^)]*)?\)")
NAME = re.compile(r"`(\w+)(\(.*\))?`")
EQUATION = re.compile(r'(?<=class="arithmatex">)\\(?P<bracket>[(\[])(?P<tex>.*?)\\[)\]](?=</)', re.DOTALL)


class Public(NamedTuple):
    """A function or a class on the reference page."""

    source: str  # its file, from the repository's root
    members: list[str]
    is_called: bool  # by users, so that its signature is public too


def public_names() -> dict[str, Public]:
    """Every name that a row of the reference page links to its source, with the members that the row lists."""
    found = {}
    for names, members in re.findall(r"^\| (\[`.*?) \| (.*) \|$", _text("docs/reference.md"), re.MULTILINE):
        for link in LINK.finditer(names):
            name, signature = NAME.fullmatch(link["text"]).groups()
            found[name] = Public(_from_root("docs", link), re.findall(r"`(\w+)`", members), bool(signature))
    return found


def on_config(config: MkDocsConfig) -> None:
    """List the API pages."""
    section = next(entry for entry in config.nav if "API" in entry)
    section["API"] = [{name: _api_place(name)} for name in public_names()]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the pages outside docs/ and the API pages, and the files that pages link to."""
    names = public_names()
    for source, place in TOP_PAGES.items():
        files.append(File.generated(config, place, abs_src_path=str(ROOT / source)))
    for page in files.documentation_pages():
        for link in LINK.finditer(page.content_string):
            source = _from_root(_folder(page), link)
            place = _place(source, link["text"], names)
            if place == source and (ROOT / source).is_file() and place not in files.src_uris:
                files.append(File.generated(config, place, abs_src_path=str(ROOT / source)))
    package = griffe.load("mosaik_rtc", search_paths=[ROOT])
    for name, public in names.items():
        files.append(File.generated(config, _api_place(name), content=_api_page(package, name, public)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point each link at its target's place in the site."""
    names = public_names()

    def moved(link: re.Match[str]) -> str:
        place = _place(_from_root(_folder(page.file), link), link["text"], names)
        return f"[{link['text']}]({place}{link['anchor'] or ''})"

    return LINK.sub(moved, markdown)


def on_page_content(content: str, **_: object) -> str:
    """Typeset the equations. A command that the converter does not know fails the build."""

    def typeset(equation: re.Match[str]) -> str:
        mathml = convert(html.unescape(equation["tex"]), display="block" if equation["bracket"] == "[" else "inline")
        if "\\" in mathml:
            raise ValueError(f"This equation has an unknown command: {equation['tex']}")
        return mathml

    return EQUATION.sub(typeset, content)


def _text(source: str) -> str:
    return (ROOT / source).read_text(encoding="utf-8")


def _folder(page: File) -> str:
    return "" if page.src_uri in TOP_PAGES.values() else "docs"


def _from_root(folder: str, link: re.Match[str]) -> str:
    return posixpath.normpath(posixpath.join(folder, link["path"]))


def _place(source: str, text: str, names: dict[str, Public]) -> str:
    """Where the site has what a link with this text leads to."""
    if (name := NAME.fullmatch(text)) and name[1] in names and names[name[1]].source == source:
        return _api_place(name[1])
    return TOP_PAGES.get(source, source.removeprefix("docs/"))


def _api_place(name: str) -> str:
    return f"api/{name}.md"


def _api_page(package: griffe.Module, name: str, public: Public) -> str:
    """A member gets a section unless the class's docstring lists it. One that is documented nowhere fails the build."""
    documented = package[".".join([*Path(public.source).with_suffix("").parts[1:], name])]
    listed = re.findall(r"^    (\w+)(?: \(.*?\))?: ", documented.docstring.value, re.MULTILINE)
    members = [member for member in public.members if member not in listed]
    if bare := [member for member in members if not documented[member].docstring]:
        raise ValueError(f"{name} does not document its public members {', '.join(bare)}.")
    options = {"members": members, "merge_init_into_class": public.is_called}
    return f"::: {documented.path}\n    options: {json.dumps(options)}\n"
