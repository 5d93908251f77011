"""Peak memory of a short run and a long one, and of reading their results: python benchmarks/memory.py [SLOTS]"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter


def cost(*arguments: str) -> str:
    began_s = perf_counter()
    child = subprocess.Popen([sys.executable, "-m", "mosaik_rtc", *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"mosaik-rtc {' '.join(arguments)} failed")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return f"{megabytes:.0f} MB, {perf_counter() - began_s:.0f} s"


print("| Slots at 1 s | `check` (the inputs) | `run` | `summary` | `report` | Result | Report |")
print("|---|---|---|---|---|---|---|")
for slots in ("4", sys.argv[1] if len(sys.argv) > 1 else "96"):
    with tempfile.TemporaryDirectory() as folder:
        result, page = Path(folder) / "result.h5", Path(folder) / "report.html"
        # The derated cable could not carry the evening load.
        scenario = ["benchmark", "--set", f"slots={slots}", "--set", "grid.max_loading_percent=220"]
        commands = (
            ["check", *scenario],
            ["run", *scenario, "-o", result],
            ["summary", result],
            ["report", result, "-o", page],
        )
        costs = [cost(*map(str, command)) for command in commands]
        sizes = [f"{file.stat().st_size / 1e6:.1f} MB" for file in (result, page)]
        print("| " + " | ".join([slots, *costs, *sizes]) + " |")
