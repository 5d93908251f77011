"""A controller of your own as a class, compared with two of the built-in ones."""

import numpy as np

import mosaik_rtc


class HoldThePlan(mosaik_rtc.Policy):
    """Each microgrid's storage takes up a share of its deviation from the plan, as far as its targets allow."""

    def __init__(self, share=1.0):
        self.share = share

    def decide(self, observation):
        storage = observation.flexibility
        on_plan_kw = observation.planned_kw - observation.load_kw + observation.pv_kw
        wanted_kw = storage.steady_kw + self.share * (on_plan_kw - storage.steady_kw)
        return mosaik_rtc.SetPoints(storage_kw=np.clip(wanted_kw, storage.low_kw, storage.high_kw))


if __name__ == "__main__":
    controllers = {"all": HoldThePlan(), "half": HoldThePlan(0.5), "lookahead": "lookahead", "naive": "naive"}
    results = mosaik_rtc.compare("demo", "own_policy", {"slots": 1, "slice_s": 15}, controllers=controllers)
    for label, result in results.items():
        print(f"{label}: {result.figures['deviation_rms_kw']:.1f} kW RMS off the plan")
    mosaik_rtc.chart(results, "exchange", "own_policy.png")
    print("The report is own_policy/report.html")
