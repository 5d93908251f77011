"""What a study has left unconnected or has connected past the meters, and the line that adds it."""

from collections.abc import Container, Iterable, Iterator

import numpy as np

from ...model.plan import PlanBook
from ...model.study import Study
from ..scheduler import Connection
from .meters import Meters
from .outcome import Outcome


def missing_parts(study: Study, meters: Meters, outcome: Outcome, planned: Container[str]) -> Iterator[str]:
    """One problem for each. `planned` has the microgrids whose market plan is connected."""
    first_kwh = PlanBook(study.plan.market_kwh)[0]
    for place, (name, has) in enumerate(zip(study.microgrids.name, study.metering, strict=True)):
        start = f'microgrid "{name}"'
        if has.load and not meters.load[place]:
            line = f'rtc.connect_load("{name}", entity, "ATTRIBUTE", unit="kW")'
            yield f'{start} has no load. Add {line}, or give it "load": False.'
        if not has.load and meters.load[place]:
            yield f'{start} has "load": False, but a load is connected. Remove one of the two.'
        if has.pv == "none" and meters.pv[place]:
            yield f'{start} has "pv": "none", but PV is connected. Remove one of the two.'
        if outcome.inverters[place] and not meters.pv[place]:
            line = f'rtc.connect_pv("{name}", entity, "ATTRIBUTE", unit="kW")'
            yield f"{start} has an inverter, but no available PV. Add {line}."
        if not study.planning.replan and np.isnan(first_kwh[place]) and name not in planned:
            line = f'rtc.connect_plan("{name}", entity, "ATTRIBUTE")'
            yield f'{start} has no plan, and the rolling one is off. Add {line}, or give it "market_kwh".'
        for key, forecast, signals in (
            ("load", meters.news.load_forecast, meters.load),
            ("pv", meters.news.pv_forecast, meters.pv),
        ):
            if any(forecast) and signals[place] and not forecast[place]:
                line = f'rtc.connect_forecast("{name}", entity, {key}="ATTRIBUTE")'
                yield f"{start} has no {key} forecast, although others have. Add {line}."


def unmetered(into_controller: Iterable[Connection], meters: Meters) -> Iterator[str]:
    """One problem for each load or PV that would steer the controller, but reach neither the grid nor the result."""
    for each in into_controller:
        method = {"P_load": "connect_load", "P_pv": "connect_pv"}.get(each.input.lstrip("-").partition("[")[0])
        if method and each.source_sid != meters.entity.sid:
            source = f"{each.source_sid}.{each.source_eid}"
            line = f'rtc.{method}("{each.eid}", <{source}>, "{each.output}", unit="kW")'
            yield f'{source} feeds {each.input} of "{each.eid}" directly, so the result would lack it. Use {line}.'
