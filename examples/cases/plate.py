"""The unknown heat flux into a plate of 10,000 cells, from three thermocouples."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import obsfilt as of

# An aluminium plate, 10 cm square and 2 mm thick, with air on both faces and water on the far edge.
SIDE, LENGTH, THICKNESS = 100, 0.1, 0.002
CONDUCTIVITY, CAPACITY, AIR, WATER = 200.0, 2.4e6, 10.0, 5000.0
PERIOD, DELAY, NOISE = 2.0, 4, 0.05  # s, samples, K

cell = LENGTH / SIDE
place = (np.arange(SIDE) + 0.5) * cell
x, y = (grid.ravel() for grid in np.meshgrid(place, place))
differences = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(SIDE - 1, SIDE))
line = CONDUCTIVITY / cell**2 * differences.T @ differences
losses = 2 * AIR / THICKNESS + WATER / cell * (x > LENGTH - cell)
A = -(sp.kronsum(line, line) + sp.diags_array(losses)) / CAPACITY

# d, in kW/m2, enters a part of the near edge. It is also z, the signal to be estimated.
Bd = 1e3 / (CAPACITY * cell) * ((x < cell) & (abs(y - 0.04) < 0.02))
sensors = np.array([[0.0105, 0.0305], [0.0205, 0.0605], [0.0505, 0.0505]])
C = np.array([np.hypot(x - across, y - up) < cell / 2 for across, up in sensors])
Dw = NOISE * np.sqrt(PERIOD) * np.eye(3)
plate = of.Plant(A, C, Bd=Bd, Dw=Dw, Cz=np.zeros(SIDE**2), Dzd=1, dt=0)

small = of.reduce_model(plate).discretize(PERIOD)
observer = of.design(small, delay=DELAY)

fine = of.reduce_model(plate, tol=1e-9).discretize(PERIOD)
certificate = of.certify(fine, observer)

time = PERIOD * np.arange(150)
flux = 40 * ((time > 20) & (time < 90)) + 60 * np.exp(-(((time - 180) / 24) ** 2))
run = of.simulate(fine, len(time), d=flux, seed=1)
estimate = observer.run(run.y)[:, 0]

print(f"{SIDE**2:,} states reduced to {len(small.A)}, and to {len(fine.A)} for the finer model")
print(f"H2 norm {observer.certificate.h2:.6f} kW/m2; on the finer model {certificate.h2:.6f}")
print(f"leak of d on the finer model {certificate.leak:.1e}")
print(f"RMS error in this run {np.sqrt(np.mean((estimate - flux[:-DELAY]) ** 2)):.2f} kW/m2")

figure, axes = plt.subplot_mosaic(
    "PT;PF", figsize=(9, 4), layout="constrained", width_ratios=[2, 3]
)
steady = sp.linalg.spsolve(A.tocsc(), -40 * Bd).reshape(SIDE, SIDE)
image = axes["P"].imshow(steady, origin="lower", extent=(0, 10, 0, 10), cmap="gray")
axes["P"].scatter(*(100 * sensors.T), c=["C0", "C1", "C2"], edgecolors="white", s=60)
axes["P"].set(xlabel="cm", ylabel="cm")
figure.colorbar(image, label="steady rise at 40 kW/m² (K)", location="top")
axes["T"].plot(time, run.y)
axes["T"].set(ylabel="readings (K)", xticklabels=[])
axes["F"].plot(time, flux, "k", linewidth=3, label="true flux")
axes["F"].plot(time[:-DELAY], estimate, "C3", linewidth=1, label="estimate")
axes["F"].set(xlabel="time (s)", ylabel="flux (kW/m²)")
axes["F"].legend(fontsize="small", loc="upper right")
figure.savefig("plate.png")
