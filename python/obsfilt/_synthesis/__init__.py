"""The gain solver, and one reduction for each method."""
