"""A rule of your own beside `lookahead` on a SimBench grid. Needs the extras `simbench` and `figures`."""

import mosaik_rtc


class SelfConsumption(mosaik_rtc.Policy):
    def decide(self, observation):
        return mosaik_rtc.SetPoints(storage_kw=observation.pv_kw - observation.load_kw)


noon = {"start": "2016-05-29T11:00:00", "slots": 8, "slice_s": 60}
scenario, notes = mosaik_rtc.new_scenario("rural", "1-LV-rural1--2-sw", noon)
results = mosaik_rtc.compare(scenario, "rural/runs", controllers=[SelfConsumption, "lookahead"])
mosaik_rtc.chart(results, "loading", "simbench_rule.png")
