"""Whether a scenario's inverters can give the reactive power that it asks for."""

import numpy as np

from ..findings import Findings, listing
from ..model.microgrids import Microgrids
from ..model.series import Series
from ..model.settings import ControlSettings

OVERSIZED = 1.05  # PV beyond this share of the rating is more than a cloud's edge


def check_inverters(control: ControlSettings, microgrids: Microgrids, pv: Series | None, findings: Findings) -> None:
    """Report missing ratings, and warn of PV that leaves its inverter no room."""
    if control.reactive == "none":
        return
    if microgrids.inverter_kva is None:
        findings.problems.append(
            f'control.reactive is "{control.reactive}", which needs the ratings of the PV inverters. '
            "Add the column inverter_kva to tables.microgrids."
        )
    elif pv is not None and len(over := np.flatnonzero(pv.values.max(axis=0) > OVERSIZED * microgrids.inverter_kva)):
        findings.warnings.append(
            f"The PV of {listing(microgrids.name[place] for place in over)} rises above its inverter_kva. "
            "It is fed in all the same, and leaves no room for reactive power. If PV was scaled, scale the ratings too."
        )
