import numpy as np
import pytest
from closed_loop import play

import mosaik_rtc

pytestmark = pytest.mark.slow


def played(shared, case, **control):
    settings = {f"control.{key}": value for key, value in control.items()} | {"slice_s": 5}
    return play(mosaik_rtc.load_scenario(shared / "cases" / case / "scenario.toml", settings))


@pytest.mark.parametrize(("controller", "rms_kw", "peak_kw"), [("paper", 200, 1357), ("naive", 126, 426)])
def test_the_yardsticks_give_the_reference_figures(shared, controller, rms_kw, peak_kw):
    run = played(shared, "feeder-day", controller=controller)
    assert (run.rms_kw, run.peak_kw) == pytest.approx((rms_kw, peak_kw), rel=0.01)
    assert np.abs(run.off_target_kwh).max() < 1e-6


@pytest.mark.parametrize(
    ("case", "band_percent", "rms_kw", "peak_kw"),
    [("feeder-day", 0, 75, 500), ("feeder-accurate", 0, 25, 550), ("feeder-day", 5, 4, 50)],
)
def test_lookahead_stays_within_its_bounds_on_measured_pv(shared, case, band_percent, rms_kw, peak_kw):
    run = played(shared, case, target_band_percent=band_percent)
    assert run.rms_kw <= rms_kw
    assert run.peak_kw <= peak_kw
    assert np.abs(run.off_target_kwh).max() <= 58 * band_percent / 100 + 1e-6
