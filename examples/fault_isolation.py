"""Which fault has struck three coupled tanks? A bank of unknown-input filters tells.

Each filter takes one possible fault as its unknown input d. Its standardized innovations are then
unit white noise whatever that fault does, but not under any other. So the filter of the healthy
plant detects a fault, the one filter that still fits names it, and its smoother gives the size.
"""

import numpy as np

import obsfilt as of

PERIOD, ROWS, ONSET = 1.0, 900, 300  # seconds, samples, samples
AREA, PIPE, OUTLET = 0.0154, 1.75e-4, 1.5e-4  # m^2; flows in m^3/s for each metre of head
RIPPLE, GAUGE = 1e-6, 1e-3  # deviations over one second, of each tank's inflow and of each level

# The tanks stand in a row. A pump fills the first, the last drains, and each level is measured.
FLOWS = np.array([[-PIPE, PIPE, 0], [PIPE, -2 * PIPE, PIPE], [0, PIPE, -PIPE - OUTLET]])
HEALTHY = {
    "A": FLOWS / AREA,
    "C": np.eye(3),
    "Bu": [1 / AREA, 0, 0],
    "Bw": np.eye(3, 6) * RIPPLE / AREA,
    "Dw": np.eye(3, 6, 3) * GAUGE,
}
# How each fault acts, a size to try, and its unit.
FAULTS = {
    "leak in tank 1": ({"Bd": [-1 / AREA, 0, 0]}, 5e-6, "m^3/s"),
    "leak in tank 2": ({"Bd": [0, -1 / AREA, 0]}, 5e-6, "m^3/s"),
    "leak in tank 3": ({"Bd": [0, 0, -1 / AREA]}, 5e-6, "m^3/s"),
    "gauge 1 is off": ({"Dd": [1, 0, 0]}, 0.02, "m"),
    "gauge 3 is off": ({"Dd": [0, 0, 1]}, 0.02, "m"),
}
BANK = {"no fault": of.Plant(**HEALTHY, dt=0).discretize(PERIOD)} | {
    name: of.Plant(**HEALTHY, **entry, Cz=np.zeros((1, 3)), Dzd=1, dt=0).discretize(PERIOD)
    for name, (entry, _, _) in FAULTS.items()
}
PUMP = 1e-5 * np.sin(2 * np.pi * np.arange(ROWS) / 400)


def record(fault, seed):
    """The levels, about their working point, with a fault from ONSET on and 5% of them lost."""
    d = None if fault == "no fault" else FAULTS[fault][1] * (np.arange(ROWS) >= ONSET)
    y = of.simulate(BANK[fault], ROWS, u=PUMP, d=d, seed=seed).y
    return np.where(np.random.default_rng(seed).random(y.shape) < 0.05, np.nan, y)


def diagnose(y):
    """The explanations that fit the record, and each filter's check."""
    checks = {name: of.kalman_filter(plant, y, PUMP).consistency() for name, plant in BANK.items()}
    fitting = [name for name, check in checks.items() if check.ok]
    return ["no fault"] if "no fault" in fitting else fitting, checks


def size_of(fault, y):
    """The mean of the smoothed d over the last third, where the record determines it."""
    smoothed = of.kalman_filter(BANK[fault], y, PUMP, smooth=True)
    late = slice(2 * ROWS // 3, None)
    return smoothed.estimate[late][np.isfinite(smoothed.deviation[late])].mean()


if __name__ == "__main__":
    print("Mean square of each filter's standardized innovations; * marks a filter that fits")
    print(f"{'true fault':16}" + "".join(f"{name:>16}" for name in BANK) + "  diagnosis")
    for seed, fault in enumerate(BANK):
        y = record(fault, seed)
        found, checks = diagnose(y)
        cells = (f"{check.nis:15.2f}{'*' if check.ok else ' '}" for check in checks.values())
        verdict = " or ".join(found) or "none of these"
        if len(found) == 1 and found[0] in FAULTS:
            verdict += f": {size_of(found[0], y):.2g} {FAULTS[found[0]][2]}"
        print(f"{fault:16}{''.join(cells)}  {verdict}")
