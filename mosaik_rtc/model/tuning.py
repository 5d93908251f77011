"""The constants of the controller `lookahead`."""

from typing import Any

from .section import Section, setting


def _taste(default: float, least: float, most: float, meaning: str) -> Any:
    return setting(default, f"Taste: {meaning}.", ge=least, le=most)


def _physics(default: float, least: float, most: float, meaning: str) -> Any:
    return setting(default, f"Physics: {meaning}.", ge=least, le=most)


class Tuning(Section):
    """The `[control.tuning]` table. Each entry gives default, least, most and meaning.

    Names ending in `_s` are seconds, `_h` hours, and `_sigmas` standard deviations; the rest have no unit.
    *Physics* marks a claim about clouds or households that data of another site could correct. *Taste* marks a
    choice of how to estimate or how careful to be. None is a law of nature: all were chosen on one measured day of
    broken cloud together with generated skies.
    """

    # The forecast of load minus PV
    long_memory_s: float = _taste(3000.0, 300, 86400, "memory of the level, the variances and the brightest PV")
    recent_memory_s: float = _taste(300.0, 60, 86400, "memory of the sky's present restlessness")
    long_variance_weight: float = _taste(2.0, 0, 100, "weight of the long memory's variance; the recent one has 1")
    smoothing_s: float = _taste(60.0, 1, 900, "swings are measured against a mean this long")
    ramp_s: float = _taste(10.0, 1, 900, "ramps are measured against a mean this long")
    ramp_share: float = _physics(0.25, 0, 1, "how much of a ramp under way runs on")
    prior_s: float = _taste(400.0, 1, 86400, "the three priors weigh like this much data")
    prior_fade_s: float = _physics(300.0, 10, 3600, "prior for swings' fading time")
    prior_pv_swing: float = _physics(0.18, 0, 1, "prior for PV's relative standard deviation")
    prior_load_swing: float = _physics(0.03, 0, 1, "prior for load's relative standard deviation")
    shortest_fade_s: float = _physics(15.0, 1, 300, "floor under the measured fading time")
    level_trust: float = _physics(0.75, 0, 1, "share of a well-measured forecast error that lasts")
    level_noise_weight: float = _taste(0.5, 0, 100, "discount on a level that swings could fake")
    level_drift_ratio: float = _taste(3.0, 0.1, 100, "variance of the level's estimate over that of its drift")

    # What the plan is worth
    good_plan_error: float = _taste(0.02, 0.001, 1, "a good plan's slot error, relative to PV or load")
    fair_plan_error: float = _taste(0.06, 0.001, 1, "the same for a fair plan")
    least_plan_error: float = _taste(0.002, 0.0001, 1, "floor under `plan_error_percent`, as a share")
    plan_doubt: float = _taste(0.5, 0.001, 0.999, "prior probability that the plan says nothing of a slot's total")
    stated_error_doubt: float = _taste(0.01, 0.001, 0.999, "prior probability that `plan_error_percent` is wrong")
    belief_reset_share: float = _taste(0.05, 0.001, 1, "how far beliefs return to their priors per slot")
    last_slot_weight: float = _taste(0.4, 0, 1, "last slot's weight in the recent error")
    tail_degrees: float = _physics(4.0, 1, 30, "degrees of freedom of Student's t for a slot's total")

    # Spreading debt, and storing surplus
    early_caution_slots: float = _taste(3.0, 0.1, 100, "uncertainty would count double with this many slots ahead")
    curtailment_cover: float = _taste(0.5, 0, 1, "share of curtailable energy that offsets a surplus's uncertainty")
    reserve_sigmas: float = _taste(4.0, 0, 10, "bad turn against which surplus is stored")
    undo_share: float = _taste(0.8, 0, 1, "share of what curtailing could undo that storage may run ahead")
    band_share: float = _taste(0.8, 0, 1, "share of the band in use, as devices reach its edge one by one")
    repayment_bands: float = _taste(2.0, 0, 100, "debt is repaid in the time a lasting swing takes for this many bands")
    longest_repayment_h: float = _taste(4.0, 0, 48, "longest repayment of debt after the slot")
    load_exposure: float = _taste(0.25, 0, 10, "weight of load beside PV in a microgrid's share of the uncertainty")

    # Foreseeing congestion
    stress_sigmas: float = _taste(3.0, 0, 10, "bad turn for which the grid must leave targets in reach")
    stress_shade: float = _physics(0.6, 0, 1, "share of the present PV that an unannounced cloud takes")
    catch_up_share: float = _taste(0.25, 0.01, 1, "share of the time left in which storage charges ahead")
    limit_share: float = _taste(0.5, 0, 1, "share of storage's range that one limit may claim for that")
    watched_limits: int = _taste(6, 1, 100, "how many worst limits are followed")
    refresh_s: float = _taste(10.0, 0, 900, "how long their linearisation serves")
    final_stretch_s: float = _taste(60.0, 0, 3600, "this close to the slot's end, every slice renews it")
