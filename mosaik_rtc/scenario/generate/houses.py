"""Houses with heat pumps."""

import numpy as np

from ...arrays import Index
from ...fleet.kinds.heat_pump import HeatPump, air_source_cop
from ...fleet.stores import make_devices
from ...model.devices import Devices
from .fleet import whole_shares
from .noise import stream
from .seasons import COLDEST_DAY, usual_c
from .settings import GenerateSettings

RESISTANCE_K_PER_KW, CAPACITY_KWH_PER_K = (4.5, 9.0), (6.0, 16.0)  # each drawn evenly from this range
MIN_C, MAX_C = 20.0, 23.0
INITIAL_C = (20.5, 22.0)
DESIGN_SPELL_K = 15.0  # a heat pump holds `MIN_C` at this much below the coldest day's usual mean
SMALLEST_KW = 1.0


def make_heat_pumps(settings: GenerateSettings, names: tuple[str, ...], households: Index) -> Devices:
    """Heat pumps in the order of their microgrids, sized for the latitude. Their COP follows the weather."""
    counts = whole_shares(households * settings.heat_pump_share)
    labels = [f"{name}-heat{number + 1}" for name, count in zip(names, counts, strict=True) for number in range(count)]
    rng, count = stream(settings.seed, "houses"), len(labels)
    resistance = rng.uniform(*RESISTANCE_K_PER_KW, count).round(2)
    design_c = float(usual_c(COLDEST_DAY, settings.latitude_deg)) - DESIGN_SPELL_K
    rated_kw = (MIN_C - design_c) / resistance / air_source_cop(design_c)
    columns = {
        "rated_kw": np.maximum(rated_kw, SMALLEST_KW).round(1),
        "cop": np.full(count, np.nan),
        "resistance_k_per_kw": resistance,
        "capacity_kwh_per_k": rng.uniform(*CAPACITY_KWH_PER_K, count).round(1),
        "min_c": np.full(count, MIN_C),
        "max_c": np.full(count, MAX_C),
        "initial_c": rng.uniform(*INITIAL_C, count).round(2),
    }
    return make_devices(labels, np.repeat(np.arange(len(names)), counts), [HeatPump.NAME] * count, columns)
