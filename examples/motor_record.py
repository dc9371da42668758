"""Simulates the tutorial's record, and writes it to motor.csv in the current folder."""

import numpy as np

import obsfilt as of

STEP, ROWS, HEAT_NOISE, SENSOR_NOISE = 10, 720, 20, 0.3

capacity = np.diag([400, 2000, 1500])
conductance = np.array([[10, -10, 0], [-10, 30, -20], [0, -20, 28]])
Q, R = np.diag([HEAT_NOISE**2, 0, 0]) * STEP, SENSOR_NOISE**2 * STEP * np.eye(2)
plant = of.Plant.from_covariances(
    -conductance, np.eye(3)[1:], Q, R, E=capacity, Bu=[1, 0, 0], Bd=[0, 0, 1], dt=0
).discretize(STEP)

time = STEP * np.arange(ROWS)
loss = np.repeat([100, 300, 50, 250, 250, 50, 300, 150, 50, 200, 300, 100], ROWS // 12)
blocked_fan = 150.0 * ((time >= 2700) & (time < 5700))
run = of.simulate(plant, ROWS, u=loss, d=blocked_fan, seed=4)

table = np.column_stack([time, loss, run.y, run.x[:, 0]])
table[(time >= 4500) & (time < 4800), 2:4] = np.nan
header = "time,loss,stator,housing,winding"
np.savetxt("motor.csv", table, "%d,%d,%.2f,%.2f,%.2f", header=header, comments="")
print(f"Wrote {ROWS} rows to motor.csv")
