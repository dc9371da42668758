"""The level of the Nile at Aswan, 1871-1970 (Cobb 1978): design, run, and check by Monte Carlo."""

from pathlib import Path

import numpy as np

import obsfilt as of

HERE = Path(__file__).parent
TRIALS, STEPS = 100_000, 100

plant = of.load(HERE / "nile.plant.json")
years, flow = np.loadtxt(HERE / "nile.csv", delimiter=",", skiprows=1, unpack=True)

observer = of.design(plant)
level = observer.run(flow)[:, 0]
certificate = observer.certificate
spread = np.sqrt(
    of.monte_carlo(plant, observer, trials=TRIALS, steps=STEPS, seed=1).variance[-1, 0]
)

print(f"Kalman filter for the Nile record, {years[0]:.0f}-{years[-1]:.0f}")
print(f"  certificate   {certificate}")
print(f"  H2 norm       {certificate.h2:.5f}")
print(f"  Monte Carlo   {spread:.2f} +- {spread / np.sqrt(2 * TRIALS):.2f}, from {TRIALS:,} trials")
print(f"  last level    {level[-1]:.5f}")
