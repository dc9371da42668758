"""O'Brien and Kiriakidis's filter: what its order and the choice of T cost in H-infinity level."""

import numpy as np

import obsfilt as of

matrices = {
    "A": [[0.9, 0.3, 0], [-0.2, 0.8, 0.4], [0.1, 0, 0.7]],
    "Bw": [[1, 0, 0], [0.5, 0, 0], [0, 0.4, 0]],
    "C": [[1, 0, 0], [0, 0, 1]],
    "Dw": [[0, 0, 0.5], [0, 0.3, 0.2]],
    "Cz": [[0, 1, 0], [0, 0, 1]],
}
horizon = of.TimeVaryingPlant(**matrices, steps=20)
constant = of.Plant(**matrices, dt=1)

print("The least level, by the states that the filter carries")
print("states       20 steps  steady state")
for states in ([0, 1, 2], [0, 1], [1, 2], [1]):
    T = np.eye(3)[states]
    finite = of.time_varying_filter(horizon, initial_weight=1, T=T)
    steady = of.reduced_order_filter(constant, T)
    print(f"{states!s:12} {finite.gamma:8.4f}  {steady.gamma:12.4f}")

try:
    of.time_varying_filter(horizon, initial_weight=1, gamma=1.2)
except of.InfeasibleError as error:
    print(f"\n{error}")
