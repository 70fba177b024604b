"""Writes simulated records with a made-up leak to clinic/ and later/, and a labels file for each folder.

A closed loop hides the leak: glucose is only 50 mg/dL higher, under several times the usual basal.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pumpwatch_host.simulation import Cohort, simulate
from pumpwatch_host.traces import write_trace

ROWS_A_DAY = 288
LEAK = np.minimum(np.arange(96) / 24, 1)  # 8 h, of which it takes 2 to build up

for folder, people, seed in (("clinic", 6, 1), ("later", 3, 2)):
    rng, labels = np.random.default_rng(seed), ["record,fault,start,end"]
    for record in simulate(Cohort(people=people, days=20, seed=seed, therapy="closed")):
        glucose, basal = record.glucose_mgdl.copy(), record.basal_u.copy()
        for day in (3, 7, 11, 15):
            start = day * ROWS_A_DAY + int(rng.integers(ROWS_A_DAY))
            end = start + len(LEAK)
            glucose[start:end] += 50 * LEAK
            glucose[end : end + 24] += np.linspace(50, 0, 24)
            basal[start:end] += rng.uniform(2, 3) * record.basal_u.mean() * LEAK
            labels.append(f"{record.name},infusion,,{record.iso_time(end)}")
        leaking = replace(record, glucose_mgdl=np.rint(glucose).clip(40, 400), basal_u=basal)
        write_trace(leaking, f"{folder}/{record.name}.csv")
    Path(f"{folder}.csv").write_text("\n".join([*labels, ""]))
