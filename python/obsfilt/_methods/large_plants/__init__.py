"""Large sparse plants: a small model for every method, and the Kalman filter."""
