"""Numerical routines that know only arrays: no plant and no observer."""
