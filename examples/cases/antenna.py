"""The angle of a flexible antenna between slow samples, by the observer of Haddad et al."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg

import obsfilt as of

PERIOD, SAMPLES, SUBSTEPS = 0.5, 24, 50

# A rigid body and two bending modes under a random torque. One sensor reads their sum.
A = scipy.linalg.block_diag([[0, 1], [0, 0]], [[0, 1], [-9, -0.3]], [[0, 1], [-64, -0.64]])
Bw = np.outer([0, 1, 0, 0.3, 0, 0.2], [1, 0])
plant = of.Plant(A, [1, 0, 1, 0, 1, 0], dt=0, Bw=Bw, Dw=[0, 0.03], Cz=np.eye(1, 6))

kalman = of.design(plant.discretize(PERIOD))
observer = of.sampled_data_observer(plant, PERIOD, observed=2)

# A fine simulation stands for the continuous plant. Each filter gets the sensor that it assumes.
fine = of.simulate(plant.discretize(PERIOD / SUBSTEPS), (SAMPLES + 1) * SUBSTEPS, seed=5)
means = fine.y.reshape(-1, SUBSTEPS).mean(axis=1)
noise = (fine.y - fine.x @ plant.C.T).reshape(-1, SUBSTEPS).mean(axis=1)
points = fine.x[::SUBSTEPS] @ plant.C[0] + noise

offsets = PERIOD * np.arange(SUBSTEPS) / SUBSTEPS
estimates = {
    f"Kalman filter, held ({kalman.order} states)": kalman.run(points)[1:].repeat(SUBSTEPS),
    f"sampled_data_observer ({observer.order} states)": observer.run(means[:-1], offsets=offsets),
}

truth = fine.z[SUBSTEPS:, 0]
time = PERIOD * (1 + np.arange(len(truth)) / SUBSTEPS)
figure, ax = plt.subplots(figsize=(8, 3.4), layout="constrained")
ax.plot(time, truth, "k", linewidth=2, label="true angle")
for name, estimate in estimates.items():
    ax.plot(time, estimate.ravel(), linewidth=1.2, label=name)
    print(f"{name:36} RMS error {np.sqrt(np.mean((estimate.ravel() - truth) ** 2)):.2f} mrad")
ax.set(xlabel="time (s)", ylabel="angle of the rigid body (mrad)")
ax.legend(fontsize="small")
figure.savefig("antenna.png")
