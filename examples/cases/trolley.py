"""The force on a crane's trolley from a noise-free sensor, by the observer of Takahashi et al."""

import matplotlib.pyplot as plt
import numpy as np

import obsfilt as of

MASS, ROPE, GRAVITY, STEP = 500, 4, 9.81, 0.05

# The states are the trolley's speed, and the angle and rate of a light load that swings below it.
# The speed is measured exactly and the angle with noise. Wind moves the load.
A = np.array([[-0.2, 0, 0], [0, 0, 1], [0.2 / ROPE, -GRAVITY / ROPE, -0.05]])
force = np.array([[1 / MASS], [0], [-1 / (MASS * ROPE)]])
noise = {"Bw": [[0, 0], [0, 0], [0.01, 0]], "Dw": [[0, 0], [0, 0.005]]}
outputs = {"Cz": [[0, 0, 0], [0, 1, 0]], "Dzd": [1, 0]}  # z is the force and the angle
plant = of.Plant(A, np.eye(2, 3), dt=0, Bd=force, **noise, **outputs).discretize(STEP)
print(of.decompose(plant))

# The usual way: the force is a fourth state that drifts, and the exact sensor gets a little noise.
augmented = of.Plant.from_covariances(
    A=np.block([[A, force], [np.zeros((1, 4))]]),
    C=np.eye(2, 4),
    Q=np.diag([0, 0, 0.01**2, 50**2]),
    R=np.diag([0.005**2, 0.005**2]),
    Cz=np.eye(4)[[3, 1]],
    dt=0,
).discretize(STEP)
observers = {
    "Kalman filter, force as a random walk": of.design(augmented),
    "singular_observer": of.singular_observer(plant),
}

time = STEP * np.arange(240)
pushes = 400.0 * ((time > 1) & (time < 4)) - 300.0 * ((time > 7) & (time < 8))
run = of.simulate(plant, len(time), d=pushes, seed=2)

figure, ax = plt.subplots(figsize=(8, 3.4), layout="constrained")
ax.plot(time, pushes, "k", linewidth=3, label="true force")
for name, observer in observers.items():
    estimate = observer.run(run.y)
    rows = len(estimate)
    ax.plot(time[:rows], estimate[:, 0], linewidth=1.2, label=name)
    in_force, in_angle = np.sqrt(np.mean((estimate - run.z[:rows]) ** 2, axis=0))
    print(f"{name:38} delay {observer.delay}, RMS error {in_force:.2g} N and {in_angle:.4f} rad")
ax.set(xlabel="time (s)", ylabel="force on the trolley (N)")
ax.legend(fontsize="small")
figure.savefig("trolley.png")
