"""Disturbance decoupling, and the choice of dynamics for it (Cevik, 1984, chapters 3 and 5)."""
