"""Sampled-data observers for a rigid body with two flexible modes, at each order and period."""

import numpy as np
import scipy.linalg

import obsfilt as of

A = scipy.linalg.block_diag([[0, 1], [0, 0]], [[0, 1], [-9, -0.3]], [[0, 1], [-64, -0.64]])
matrices = {"C": [1, 0, 1, 0, 1, 0], "Bw": np.outer([0, 1, 0, 0.8, 0, 0.5], [1, 0]), "Dw": [0, 0.1]}
plant = of.Plant(A, dt=0, Cz=np.eye(2, 6), **matrices)

print("Mean squared error in the rigid body's position and velocity")
print(f"{'h':>5}{'floor':>10}{'2 modes':>10}{'4 modes':>10}{'all':>10}")
for h in (0.02, 0.1, 0.5):
    observers = [of.sampled_data_observer(plant, h, observed=count) for count in (2, 4, None)]
    costs = [observers[0].cost_floor, *(observer.cost for observer in observers)]
    print(f"{h:5}" + "".join(f"{cost:10.5f}" for cost in costs))

print("\nThe position drifts ever faster, so a plain hold falls ever further behind it (h = 0.5)")
for name, row in (("position", 0), ("velocity", 1)):
    observer = of.sampled_data_observer(of.Plant(A, dt=0, Cz=np.eye(6)[row], **matrices), 0.5)
    plain = observer.zero_order_hold_cost
    print(f"{name}: generalized hold {observer.cost:.5f}, zero-order hold {plain:.5f}")
