"""The level of an unmeasured tank while its neighbour leaks, by Cevik's observer."""

import matplotlib.pyplot as plt
import numpy as np

import obsfilt as of

# Three tanks in a row, in metres and minutes. The first and the third have a level sensor.
A = [[-1, 1, 0], [1, -2, 1], [0, 1, -2]]
model = {"A": A, "C": [[1, 0, 0], [0, 0, 1]], "Q": 1e-4 * np.eye(3), "R": 1e-4 * np.eye(2)}
model |= {"Cz": [0, 1, 0], "dt": 0}
leaking = of.Plant.from_covariances(**model, Bd=[-1, 0, 0]).discretize(0.1)
tight = of.Plant.from_covariances(**model).discretize(0.1)

observers = {
    "Kalman filter, no leak in its model": of.design(tight),
    "unknown_input_observer": of.unknown_input_observer(leaking, region=lambda z: abs(z) < 0.85),
}

time = 0.1 * np.arange(400)
leak = 0.3 * ((time > 10) & (time < 25))
run = of.simulate(leaking, len(time), d=leak, seed=1)

figure, ax = plt.subplots(figsize=(8, 3.4), layout="constrained")
ax.axvspan(10, 25, color="0.92", label="the first tank leaks")
ax.plot(time, run.z, "k", linewidth=2, label="true level")
for name, observer in observers.items():
    estimate = observer.run(run.y)
    ax.plot(time, estimate, linewidth=1.2, label=name)
    error = (estimate - run.z)[:, 0]
    before, during = (np.sqrt(np.mean(part**2)) for part in (error[time < 10], error[leak > 0]))
    print(f"{name:36} RMS error {before:.3f} m before the leak, {during:.3f} m during it")
ax.set(xlabel="time (min)", ylabel="change in the middle tank's level (m)")
figure.legend(fontsize="small", loc="outside upper center", ncols=4)
figure.savefig("tanks.png")
