"""A kind of device that the package does not know."""

from mosaik_rtc.fleet.kinds.kind import Column, DeviceKind, Reading, Store, not_negative, positive

COLD_C, BOILING_C = 20.0, 100.0
SHOWER_S = (2700.0, 3600.0)


class WaterHeater(DeviceKind):
    """A tank that cools toward the room, gives hot water once, and cannot feed back."""

    NAME = "water_heater"
    TABLE = "water_heaters"
    COLUMNS = (
        positive("rated_kw"),
        positive("kwh_per_k"),
        not_negative("loss_kw_per_k"),
        Column("min_c"),
        Column("max_c", "above min_c", lambda values, earlier: ~(values <= earlier["min_c"])),
        Column("initial_c"),
        Column("shower_kw", default=0.0),
    )
    READINGS = (Reading("water_c", "°C", "water temperature at the slice's end"),)

    def store(self):
        tank = self.columns
        full, initial, least, most = (
            tank["kwh_per_k"] * (celsius - COLD_C)
            for celsius in (BOILING_C, tank["initial_c"], tank["min_c"], tank["max_c"])
        )
        return Store(full, tank["rated_kw"], 0.0, 1.0, initial, least, most, tank["loss_kw_per_k"] / tank["kwh_per_k"])

    def draw_kw(self, start_s, span_s):
        running_s = max(min(start_s + span_s, SHOWER_S[1]) - max(start_s, SHOWER_S[0]), 0.0)
        return self.columns["shower_kw"] * running_s / span_s

    def readings(self, energy_kwh):
        return {"water_c": COLD_C + energy_kwh / self.columns["kwh_per_k"]}
