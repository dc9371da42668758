"""Filters whose gains change from step to step, and the steady state of the reduced-order one."""
