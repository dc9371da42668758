"""The gain solvers, and one reduction for each method."""
