"""Draws caught.png beside this file: the demo's stop of insulin, as the shipped bundle sees it.

Run it again when the shipped bundle or the demo changes. It needs the train extra, for matplotlib.
"""

import io
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pumpwatch_codegen.files import write_atomically
from pumpwatch_hil.demo import DEMO_PERSON
from pumpwatch_host.detection import detect
from pumpwatch_host.reports.episodes import find_episodes
from pumpwatch_host.reports.wording import duration
from pumpwatch_host.simulation import simulate_person
from pumpwatch_host.traces.trace import ROWS_PER_HOUR, STEP_MIN

INK, QUIET, ALARM, INSULIN = "#1b2430", "#566272", "#b3261e", "#1d6fb8"
FAULT_SHADE = {"facecolor": "#7a5cc830", "edgecolor": "#7a5cc8", "linestyle": "--", "linewidth": 0.8}
HOURS_BEFORE, HOURS_AFTER = 2, 1


def main() -> int:
    trace = simulate_person(DEMO_PERSON, 0)
    episodes = find_episodes(trace, detect(trace).alarms)
    stop = next(each for each in episodes if each.known and each.fault == "infusion")
    if not stop.known or not stop.hits:
        sys.exit("The shipped bundle misses the demo's stop. Choose another seed for DEMO_PERSON.")
    fault, alarm = stop.known, stop.hits[0]
    rows = np.arange(fault.start - HOURS_BEFORE * ROWS_PER_HOUR, fault.stop + HOURS_AFTER * ROWS_PER_HOUR + 1)

    figure = Figure(figsize=(9.6, 4.6), dpi=150, layout="constrained")
    figure.get_layout_engine().set(w_pad=0.12, h_pad=0.06)
    glucose, insulin = figure.subplots(2, sharex=True, height_ratios=(4, 1))
    delay = duration((alarm.row - fault.start) * STEP_MIN)
    figure.suptitle(
        f"Insulin stops at night, and pumpwatch rings {delay} later", x=0.01, ha="left", weight="bold"
    )
    glucose.plot(rows, trace.glucose_mgdl[rows], color=INK, linewidth=2, label="Sensor glucose")
    glucose.axhspan(70, 180, color="#e3f3e7", zorder=0, label="Target range, 70 to 180 mg/dL")
    glucose.axvspan(fault.start, fault.stop, **FAULT_SHADE, label="The fault: no insulin reaches the body")
    insulin.axvspan(fault.start, fault.stop, **FAULT_SHADE)
    at_alarm = (alarm.row, trace.glucose_mgdl[alarm.row])
    glucose.plot(*at_alarm, "^", color=ALARM, markersize=13, markeredgecolor="white", label="The alarm")
    glucose.annotate(
        f"{alarm.advice.capitalize()}\nat {at_alarm[1]:.0f} mg/dL",
        at_alarm,
        xytext=(-8, 12),
        textcoords="offset points",
        ha="right",
        color=ALARM,
        weight="bold",
    )
    rate_u_h = trace.basal_u[rows] * ROWS_PER_HOUR
    logged = "Basal insulin, as the pump logged it"
    insulin.fill_between(rows, rate_u_h, step="pre", facecolor="#c4dcf1", edgecolor=INSULIN, label=logged)

    glucose.set(ylabel="Glucose, mg/dL", yticks=[70, 180, 250, 300, 400])
    glucose.set_ylim(40, max(np.nanmax(trace.glucose_mgdl[rows]), at_alarm[1] + 40) + 20)
    hours = rows[trace.minute_of_day[rows] % 60 == 0]
    insulin.set(ylabel="U/h", xlim=(rows[0], rows[-1]), ylim=(0, None))
    insulin.set_xticks(hours, [trace.iso_time(row)[11:16] for row in hours])
    insulin.set_xlabel(
        "A simulated person from the demo, whose random seed was picked.", color=QUIET, loc="right"
    )
    for axes in (glucose, insulin):
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)

    figure.savefig(picture := io.BytesIO(), format="png", metadata={"Software": None})
    write_atomically(Path(__file__).with_name("caught.png"), picture.getvalue())
    return 0


if __name__ == "__main__":
    sys.exit(main())
