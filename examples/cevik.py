"""The observer of section 4.2 of Cevik's thesis, and what stands in the way of a faster one."""

import numpy as np

import obsfilt as of

plant = of.Plant(
    A=[[-1, 1, 0, 2], [0, 0, 1, 0], [2, -1, 0, 1], [0, 1, 1, 0]],
    C=[[0, 0, 1, 0], [0, 0, 0, 1]],
    Bu=[0, 1, 0, 0],
    Bd=[0, 0, 1, 0],
    dt=0,
)
print(of.analyze(plant), end="\n\n")

# Two poles are free. The third is the zero at -1, which no gain moves.
observer = of.unknown_input_observer(plant, poles=[-2, -2])
print(observer, "with poles", np.round(observer.certificate.poles.real, 4))
print(f"Leak of u and d into its error: {observer.certificate.leak:.1g}", end="\n\n")

try:
    of.unknown_input_observer(plant, region=lambda s: s.real < -1.5)
except of.InfeasibleError as error:
    print("With all poles left of -1.5,", error, end="\n\n")

# Errors in the third row of A act as d does, so the observer can ignore them too.
dA = np.outer([0, 0, 1, 0], [1, -2, 0, 3])
robust = of.zero_sensitivity_observer(plant, dA=[dA])
actual = of.Plant(plant.A + 10 * dA, plant.C, Bu=plant.Bu, Bd=plant.Bd, dt=0)
print(f"Leak on a plant whose A is off by 10 dA: {of.certify(actual, robust).leak:.1g}")
