"""The torsion of an elastic coupling under an unknown load (Darouach and Zasadzinski, 2009).

A motor turns a load through a gear and an elastic shaft. Both speeds are measured, and the twist of
the shaft is wanted. A Kalman filter must be told how the load behaves, and is biased when it does
something else. The unbiased filter assumes nothing about it.
"""

import numpy as np

import obsfilt as of

STEP, STEPS, LOAD = 0.001, 2000, 100.0
gear, torque_constant, stiffness, friction = 20, 0.156, 37.7, 0.0032
motor_inertia, load_inertia = 0.00024, 0.0825

# The states are the motor's speed, the torsion and the load's speed; u is the motor's current.
rates = np.array(
    [
        [-friction / motor_inertia, -stiffness / (gear * motor_inertia), 0],
        [1 / gear, 0, -1],
        [0, stiffness / load_inertia, 0],
    ]
)
current = STEP * np.array([[torque_constant / motor_inertia], [0], [0]])
unloaded = {
    "A": np.eye(3) + STEP * rates,
    "C": [[1, 0, 0], [0, 0, 1]],
    "dt": STEP,
    "Bu": current,
    "Bw": current @ [[1, 0]],
    "Dw": [[0, 0], [0, 0.5]],
    "Cz": [[0, 1, 0]],
}
plant = of.Plant(**unloaded, Bd=[0, 0, -STEP / load_inertia])

unbiased = of.functional_filter(plant)
observers = {
    "Kalman filter, load ignored": of.design(of.Plant(**unloaded)),
    "functional_filter (H-infinity)": unbiased,
    "design (least variance)": of.design(plant),
}

load = np.where(np.arange(STEPS) < STEPS // 4, 0.0, LOAD)
print(f"Actuator: the error in the torsion (rad) under an unknown load of {LOAD:g} N m")
print(f"{'':32}{'order':>6}{'bias':>9}{'rms':>9}")
for name, observer in observers.items():
    study = of.monte_carlo(plant, observer, trials=500, steps=STEPS, d=load, seed=1)
    bias, variance = study.mean[STEPS // 2 :], study.variance[STEPS // 2 :]
    rms = np.sqrt(np.mean(bias**2 + variance))
    print(f"{name:32}{observer.order:6}{bias.mean():9.3f}{rms:9.3f}")
print(f"H-infinity level {unbiased.gamma:.6f}; no filter of its class is below", end=" ")
print(f"{unbiased.gamma_floor:.6f}.")
