"""Write settings.md from the descriptions in the code: python docs/settings.py"""

from pathlib import Path

from mosaik_rtc.scenario.described import ANY_TABLE, UNITS, overview

OPENING = f"""# Settings

Every key of a [scenario file](scenario.md), as `mosaik-rtc settings [PREFIX]` prints it.
{UNITS}
"""
INTRODUCTIONS = {
    "": "",
    "grid": "",
    "control": "The *repair* is the [smallest change](method.md#step-2-repair) that keeps the grid within its limits.",
    "plan": "",
    "generate": "With this table, the grid's loads become generated microgrids.",
    "output": "",
    "tables": "Each is a file's name, or a table of the keys below.",
    ANY_TABLE: "Series are load, PV and their forecasts. Lists have a row per thing, as `storage` does.",
    "reading": "These hold for all tables; each may also set its own.",
    "control.tuning": (
        "Constants of [`lookahead`](method.md#lookahead). Your data could correct *physics*; *taste* is a choice."
    ),
}


def page() -> str:
    tables: dict[str, list[str]] = {section: [] for section in INTRODUCTIONS}
    for each in overview():
        section, _, name = each.key.rpartition(".")
        tables[section].append(f"`{name}` | {each.default} | {each.meaning}")
    lines = [OPENING]
    for section, rows in tables.items():
        lines += [f"## `[{section}]`\n"] if section else []
        lines += [f"{INTRODUCTIONS[section]}\n"] if INTRODUCTIONS[section] else []
        lines += ["Key | Default | Meaning", "---|---|---", *rows, ""]
    return "\n".join(lines)


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
