"""The twist of a shaft under an unknown load, by the filter of Darouach and Zasadzinski."""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import obsfilt as of

# The paper's actuator, with its observers and its load.
actuator = runpy.run_path(str(Path(__file__).parent.parent / "darouach.py"))
plant, load = actuator["plant"], actuator["load"]
run = of.simulate(plant, len(load), d=load, seed=1)
time = plant.dt * np.arange(len(load))

figure, ax = plt.subplots(figsize=(8, 3.4), layout="constrained")
ax.plot(time, run.z, "k", linewidth=3, label="true twist")
for name in ("Kalman filter, load ignored", "functional_filter (H-infinity)"):
    estimate = actuator["observers"][name].run(run.y, np.zeros(len(load)))
    ax.plot(time, estimate, linewidth=1.2, label=name)
ax.set(xlabel="time (s)", ylabel="twist of the shaft (rad)")
figure.legend(fontsize="small", loc="outside upper center", ncols=4)
figure.savefig("shaft.png")
