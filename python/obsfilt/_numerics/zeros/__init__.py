"""Invariant zeros, checked by routes that do not share the staircase's rank decisions."""
