"""The bounce of a cage on a shortening rope, by the filter of O'Brien and Kiriakidis."""

import matplotlib.pyplot as plt
import numpy as np

import obsfilt as of

STEP, STEPS = 0.05, 400

# The states are the rope's stretch and its rate. The rope stiffens as it is wound in.
stiffness = 600 / np.linspace(300, 100, STEPS)
A = np.array([[[0, 1], [-k, -0.2]] for k in stiffness])
sampled = of.PlantBatch(A, [1, 0], dt=0, Bu=[0, 0.1]).discretize(STEP)
Bw = sampled.Bu * [1, 0]  # w is a force on the cage, and then the sensor's noise
plant = of.TimeVaryingPlant(sampled.A, [[1, 0]], Bw=Bw, Dw=[[0, 0.05]], Cz=[[0, 1]])

start = {"initial_weight": 1e4}
least = of.time_varying_filter(plant, **start).gamma
filters = {
    "Kalman filter": of.time_varying_filter(plant, gamma=np.inf, **start),
    "H-infinity filter": of.time_varying_filter(plant, gamma=1.05 * least, **start),
}

# A force that keeps pace with the resonance, with the same power as the white one.
phase = STEP * np.cumsum(np.sqrt(stiffness))
resonant = np.sqrt(2) * np.sin(phase)
shaken = of.TimeVaryingPlant(sampled.A, [[1, 0]], Bu=sampled.Bu, Dw=[[0.05]], Cz=[[0, 1]])
runs = {
    "White force, as modelled": of.simulate(plant, STEPS, seed=3),
    "Resonant force of the same power": of.simulate(shaken, STEPS, u=resonant, seed=3),
}

figure, axes = plt.subplots(1, 2, figsize=(8, 3.4), sharey=True, layout="constrained")
for ax, (title, run) in zip(axes, runs.items(), strict=True):
    for name, observer in filters.items():
        error = observer.run(run.y) - run.z
        ax.plot(STEP * np.arange(STEPS), error, linewidth=1, label=name)
        print(f"{title:34}{name:20} RMS error {np.sqrt(np.mean(error**2)):.3f} m/s")
    ax.set(title=title, xlabel="time (s)")
axes[0].set_ylabel("error in the cage's speed (m/s)")
axes[0].legend(fontsize="small", loc="upper left")
figure.savefig("hoist.png")
