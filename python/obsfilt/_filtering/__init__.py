"""The recursive Kalman filter and smoother of a record."""
