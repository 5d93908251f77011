"""Bills from the made-up exports in the folder `meters`, beside which it runs. Needs the extra `figures`."""

import mosaik_rtc

result = mosaik_rtc.run("meters", "bills.h5", {"slice_s": 60}, controller="naive")
print(result.microgrids()["cost"])
result.chart("bills", "meter_bills.png")
