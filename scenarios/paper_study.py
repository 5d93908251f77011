"""The numerical study of Hönen, Hurink and Zwart, "Grid-Aware Real-Time Control and Balancing Between Microgrids".

    python scenarios/paper_study.py [--quick] [--cineldi FOLDER] [-o FOLDER]

It writes one HTML page and the tables behind it as CSV. All data but the grids is generated.
"""

import argparse
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import plotly.graph_objects as go

import mosaik_rtc
from mosaik_rtc.api.comparing import under
from mosaik_rtc.report.page import chart, table, tag, write_page
from mosaik_rtc.report.style import PALETTE, REFERENCE, panels

COLOURS = dict(zip(("lookahead", "paper", "naive", "offline", "paper, cover_losses"), PALETTE, strict=False))
CONTROLLERS = ("naive", "paper", "offline", "lookahead")
TIMED = ("paper", "offline", "lookahead")
SHAPES = {"pv_early": "PV early, load late", "pv_late": "load early, PV late"}
FIGURES = ["deviation_rms_kw", "deviation_peak_kw", "objective_kw2", "traded_kwh", "curtailed_kwh", "storage_loss_kwh"]
Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Study:
    pv_factors: tuple[float, ...] = (0.8, 1.0, 1.03, 1.1, 1.4)
    grids: tuple[str, ...] = ("case9", "case14", "case57", "caseNW")
    slices_s: tuple[int, ...] = (60, 30, 15, 10, 5, 1)
    seed: int = 1
    cineldi: Path | None = None

    def load(self, grid: str, slice_s: int, settings: dict | None = None) -> mosaik_rtc.Scenario:
        print(f"{grid} at {slice_s} s", *(settings or {}).values(), sep=", ", file=sys.stderr)
        files = {"grid.file": self.cineldi} if grid == "caseNW" else {}
        return mosaik_rtc.load_scenario(
            grid, {"slice_s": slice_s, "generate.seed": self.seed, **files, **(settings or {})}
        )


def runs(scenario: mosaik_rtc.Scenario, controllers: Iterable[str]) -> Iterator[tuple[str, mosaik_rtc.Result]]:
    """Each result lasts until the next."""
    with TemporaryDirectory() as folder:
        for controller in controllers:
            yield controller, mosaik_rtc.run(under(scenario, controller), Path(folder, "result.h5"))


def powers(result: mosaik_rtc.Result) -> pd.DataFrame:
    """A row per slice and microgrid."""
    frames = {}
    for name in ("market_kw", "planned_kw", "p2p_kw"):
        frame = result.frame(f"microgrids/{name}")
        frames[name] = frame.set_axis((frame.index - frame.index[0]).total_seconds().rename("time_s")).stack()
    return pd.DataFrame(frames).reset_index()


def figures(result: mosaik_rtc.Result) -> dict:
    """The figures of merit, and the number of slices more than 10 W from the plan."""
    slices = powers(result).groupby("time_s")[["market_kw", "planned_kw"]].sum()
    deviation_kw = slices["market_kw"] - slices["planned_kw"]
    off_s = deviation_kw.index[deviation_kw.abs() > 0.01]
    return {name: result.figures[name] for name in [*FIGURES, "max_loading_percent"]} | {"slices_off_plan": len(off_s)}


def exchange(study: Study) -> tuple[Tables, list[str]]:
    """Market exchange and peer trades"""
    rows, series = [], []
    covered = study.load("case9", 15, {"control.controller": "paper", "control.cover_losses": True})
    for scenario, controllers, suffix in (
        (study.load("case9", 15), CONTROLLERS, ""),
        (covered, ["paper"], ", cover_losses"),
    ):
        for controller, result in runs(scenario, controllers):
            rows.append({"controller": controller + suffix} | figures(result))
            series.append(powers(result).assign(controller=controller + suffix))
    summary, slices = pd.DataFrame(rows), pd.concat(series)
    by_microgrid = dict(list(slices.groupby("microgrid", sort=False)))
    return {"exchange": summary, "exchange_slices": slices}, [
        note("case9 in slices of 15 s. The plan knows the slot's energy, but not how it is spread."),
        html_table(summary),
        chart("market", over_time(by_microgrid, "market_kw", "Market import [kW]", 3)),
        chart("trades", over_time(by_microgrid, "p2p_kw", "Import from peers [kW]", 3)),
    ]


def forecasts(study: Study) -> tuple[Tables, list[str]]:
    """Errors in the PV forecast"""
    rows, series, views = [], [], {}
    for factor in study.pv_factors:
        for shape, words in SHAPES.items():
            scenario, own = study.load("case9", 15, {"generate.pv_factor": factor, "generate.shape": shape}), []
            for controller, result in runs(scenario, CONTROLLERS):
                case = {"controller": controller, "pv_factor": factor, "shape": shape}
                rows.append(case | figures(result))
                own.append(
                    powers(result).groupby("time_s")[["market_kw", "planned_kw"]].sum().reset_index().assign(**case)
                )
            views[f"PV factor {factor:g}: {words}"] = pd.concat(own)
            series += own
    summary = pd.DataFrame(rows)
    return {"forecasts": summary, "forecasts_slices": pd.concat(series)}, [
        note("case9 in slices of 15 s, all microgrids together. The PV factor is realised over forecast PV energy."),
        chart("forecasts", over_time(views, "market_kw", "Market import [kW]", 2)),
        note("RMS deviation from the plan in kW:"),
        html_table(wide(summary, ["shape", "pv_factor"], ["controller"], "deviation_rms_kw")),
        tag("details", tag("summary", "All figures"), html_table(summary)),
    ]


def times(study: Study) -> tuple[Tables, list[str]]:
    """Running times"""
    grids = [grid for grid in study.grids if grid != "caseNW" or study.cineldi]
    skipped = ["caseNW is skipped: it needs --cineldi FOLDER."] * (len(grids) < len(study.grids))
    rows = []
    for grid in grids:
        for slice_s in study.slices_s:
            for controller, result in runs(study.load(grid, slice_s), TIMED):
                spent_s = result.frame("control/decision_s").iloc[:, 0] + result.frame("control/fleet_s").iloc[:, 0]
                spread = {"min": 0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1}
                rows.append(
                    {"grid": grid, "controller": controller, "slice_s": slice_s, "total_s": spent_s.sum()}
                    | {"mean_ms": 1e3 * spent_s.mean()}
                    | {f"{name}_ms": 1e3 * spent_s.quantile(share) for name, share in spread.items()}
                )
    summary = pd.DataFrame(rows)
    totals = wide(summary, ["grid", "controller"], ["slice_s"], "total_s", "{} s")
    print(*skipped, "Computing time for one slot, in seconds:\n", markdown(totals), sep="\n")
    return {"times": summary}, [
        note("Computing time of the controller and all fleets for one slot, in seconds, by slice length.", *skipped),
        html_table(totals),
        chart("times", time_chart(summary[summary["controller"] != "offline"])),
    ]


def over_time(views: dict[str, pd.DataFrame], column: str, title: str, across: int) -> go.Figure:
    """A panel per view and a line per controller."""
    down = -(-len(views) // across)
    figure = panels(270 * down + 90, rows=down, cols=across, subplot_titles=list(views), vertical_spacing=0.27 / down)
    for place, view in enumerate(views.values()):
        lines = {name: (own, column, {"color": COLOURS[name]}) for name, own in view.groupby("controller", sort=False)}
        if column == "market_kw":
            lines["plan"] = (lines["paper"][0], "planned_kw", REFERENCE)
        for name, (own, values, look) in lines.items():
            style = {"name": name, "legendgroup": name, "showlegend": not place, "line": {"width": 1.6} | look}
            line = go.Scatter(x=own["time_s"], y=own[values].round(3), mode="lines", **style)
            figure.add_trace(line, place // across + 1, place % across + 1)
    figure.update_xaxes(title_text="Time [s]", row=down).update_yaxes(title_text=title, col=1)
    return figure.update_layout(hovermode="x unified", margin_t=70, legend_y=1 + 0.12 / down)


def time_chart(summary: pd.DataFrame) -> go.Figure:
    shortest_s = summary["slice_s"].min()
    figure = panels(
        420, cols=2, subplot_titles=["Mean, by slice length", f"Least, quartiles and most, at {shortest_s} s"]
    )
    dashes = dict(zip(summary["grid"].unique(), ("dot", "dash", "dashdot", "solid"), strict=False))
    for (controller, grid), own in summary.groupby(["controller", "grid"], sort=False):
        line = {"color": COLOURS[controller], "dash": dashes[grid], "width": 1.6}
        mean = go.Scatter(x=own["slice_s"], y=own["mean_ms"], mode="lines", name=f"{controller}, {grid}", line=line)
        figure.add_trace(mean, 1, 1)
    for controller, own in summary[summary["slice_s"] == shortest_s].groupby("controller", sort=False):
        marks = {"lowerfence": "min", "q1": "q1", "median": "median", "q3": "q3", "upperfence": "max"}
        box = go.Box(x=own["grid"], name=controller, **{mark: own[f"{name}_ms"] for mark, name in marks.items()})
        figure.add_trace(box.update(marker_color=COLOURS[controller], offsetgroup=controller, showlegend=False), 1, 2)
    figure.update_xaxes(type="category", title_text="Slice [s]", col=1)
    ticks = [step * 10.0**power for power in range(-2, 4) for step in (1, 2, 5)]
    figure.update_yaxes(type="log", tickvals=ticks, title_text="Time per slice [ms]")
    return figure.update_layout(boxmode="group", margin_t=80, legend_y=1.1)


def wide(frame: pd.DataFrame, down: list[str], across: list[str], values: str, title: str = "{}") -> pd.DataFrame:
    return frame.pivot_table(values, down, across, sort=False).rename(columns=title.format).reset_index()


def cells(frame: pd.DataFrame) -> list[list[str]]:
    def text(value: object) -> str:
        return (
            f"{value:,.{0 if value >= 100 else 1 if value >= 10 else 2}f}" if isinstance(value, float) else str(value)
        )

    return [list(frame.columns), *([*map(text, row)] for row in frame.itertuples(index=False))]


def html_table(frame: pd.DataFrame) -> str:
    header, *rows = cells(frame)
    wrapped = (tag("span", title.replace("_", " "), style="white-space: normal") for title in header)
    return table(list(wrapped), rows)


def markdown(frame: pd.DataFrame) -> str:
    header, *rows = cells(frame)
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def note(*sentences: str) -> str:
    return tag("p", " ".join(sentences), class_="note")


PARTS: dict[str, Callable[[Study], tuple[Tables, list[str]]]] = {p.__name__: p for p in (exchange, forecasts, times)}


def write_study(study: Study, folder: Path, only: str | None = None) -> Path:
    if study.cineldi:
        study.load("caseNW", 60)  # a wrong folder should not show only at the end
    folder.mkdir(parents=True, exist_ok=True)
    title = "Grid-aware real-time control: the paper's study"
    about = "paper, naive and offline are the paper's three controllers, and lookahead is this project's."
    page = [tag("h1", title), note(about, f"All data but the grids is generated, from seed {study.seed}.")]
    for name in [only] if only else PARTS:
        tables, content = PARTS[name](study)
        page.append(tag("section", tag("h2", str(PARTS[name].__doc__)), *content, id=name))
        for stem, frame in tables.items():
            frame.round(6).to_csv(folder / f"{stem}.csv", index=False)
    return write_page(folder / f"{only or 'study'}.html", title, page)


def main() -> int:
    parser = argparse.ArgumentParser(description="Reproduce the paper's tables and figures.")
    parser.add_argument("-o", "--output", type=Path, default="paper_study", metavar="FOLDER", help="where to write")
    parser.add_argument("--quick", action="store_true", help="time only slices of 60, 15 and 5 s")
    parser.add_argument("--cineldi", type=Path, metavar="FOLDER", help="caseNW's files, doi:10.5281/zenodo.7703070")
    parser.add_argument("--only", choices=PARTS, help="one part of the study")
    parser.add_argument("--seed", type=int, default=Study.seed, help="of the generated data")
    args = parser.parse_args()
    study = Study(seed=args.seed, cineldi=args.cineldi and args.cineldi.absolute())
    try:
        page = write_study(replace(study, slices_s=(60, 15, 5)) if args.quick else study, args.output, args.only)
    except (mosaik_rtc.InputError, mosaik_rtc.RunError, OSError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, mosaik_rtc.InputError) else 1
    print(f"Saved as {page}, beside its tables")
    return 0


if __name__ == "__main__":
    sys.exit(main())
