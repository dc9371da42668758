"""The singular observer of Takahashi, Palhares and Peres (1999), on their seven-state plant.

Three of the four sensors have no noise. They give five states and the unknown input exactly, one
step late, which leaves two states to be filtered. The paper does not show the equation of the third
state, so that row is made up; no figure below depends on it.
"""

import numpy as np

import obsfilt as of

A = [
    [0.0381, 0.2347, 0.1938, -0.3096, 0.3422, 0.1206, 0.1151],
    [-0.4873, 0.0045, 0.0504, -0.1326, -0.0624, -0.1428, 0.0318],
    [0, 0, 0.2, -0.1, 0.3, 0.1, -0.2],
    [-0.3341, 0.3333, 0.7975, 0.2134, 0.1174, 0.0341, 0.0707],
    [0, 0, 0.4458, -0.511, 0.3513, 0.8987, -0.1885],
    [0, 0, 0.0766, 0.365, 0.1159, -0.0304, 0.1672],
    [0, 0, 0, 0, 0, 0, 0.2722],
]
C = [
    [0.6762, 0.9448, 0.4604, 0.6056, 0.3438, 0.015, 0.783],
    [0, 0, 0, 0, 0.6701, 0.8292, 0],
    [0, 0, 0, 0, 0, 0.5228, 0],
    [0, 0, 0, 0, 0, 0, 0.2742],
]
Bd = [0.7539, 0.1712, 0.5, 0.4957, 0.0799, 0.1631, 0.9033]
Bw, Dw = np.zeros((7, 4)), np.zeros((4, 4))
Bw[0] = 0.2666, 0.2467, 0.694, 0.8171
Bw[1] = 0.9701, 0.844, 0.4558, 0.0221
Bw[3] = 0.1607, 0.7078, 0.5824, 0.9915
Dw[0] = 0.7467, 0.4364, 0.0063, 0.5848
matrices = {"A": A, "C": C, "dt": 1, "Bw": Bw, "Dw": Dw, "Bd": Bd}

plant = of.Plant(**matrices, Cz=np.eye(1, 7))
print(of.decompose(plant))

mixed = of.singular_observer(plant, "mixed", gamma=0.7305)
observers = {
    "Theorem 1 (H2)": of.singular_observer(plant),
    "Theorem 2 (H-infinity)": of.singular_observer(plant, "hinf"),
    "Theorem 3 (gamma = 0.7305)": mixed,
    "design, no delay": of.design(plant),
    "design, the same delay": of.design(plant, delay=1),
}
print(f"\n{'The error in the first state':30}{'delay':>6}{'H2':>9}{'H-inf':>9}")
for name, observer in observers.items():
    norms = observer.certificate
    print(f"{name:30}{observer.delay:6}{norms.h2:9.4f}{norms.hinf:9.4f}")
print(f"Theorem 3 bounds the variance by Tr J = {mixed.bound:.4f}.")

# The paper's run: a large sinusoid as the unknown input, from a start far off.
whole = of.Plant(**matrices)
x0 = [19.3389, 13.6889, -6.1921, -13.4566, 9.3444, -32.2866, -10.7033]
run = of.simulate(whole, 200, d=10 * np.sin(np.pi * np.arange(200) / 10 + 1.23), x0=x0, seed=0)
error = of.singular_observer(whole).run(run.y) - run.x[:-1]
print(f"\nLargest error in the five exact states over 200 steps: {np.abs(error[:, 2:]).max():.0e}")
