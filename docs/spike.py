"""Draws the README's picture: python docs/spike.py (needs matplotlib)."""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import mosaik_rtc

figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), sharey=True, layout="constrained")
for axis, controller, colour in zip(axes, ("paper", "lookahead"), ("#D55E00", "#0072B2"), strict=True):
    with tempfile.TemporaryDirectory() as folder:
        result = mosaik_rtc.run("demo", Path(folder) / "demo.h5", {"control.controller": controller, "slice_s": 5})
        deviation_kw = (result.frame("microgrids/market_kw") - result.frame("microgrids/planned_kw")).sum(axis=1)
    rms_kw, peak_kw = result.figures["deviation_rms_kw"], result.figures["deviation_peak_kw"]
    axis.plot((deviation_kw.index - deviation_kw.index[0]).total_seconds() / 60, deviation_kw, color=colour)
    axis.set(title=f"{controller}: {rms_kw:,.0f} kW RMS, peak {peak_kw:,.0f} kW", xticks=range(0, 61, 15))
    axis.set_xlabel("Minutes; a slot ends at each line")
    axis.grid(axis="x", color="0.85")
    axis.spines[["top", "right"]].set_visible(False)
axes[0].set_ylabel("Deviation from the plan [kW]")
figure.suptitle("The demo at 5 s slices (generated load and PV)", fontsize=10, color="0.35")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
