"""Simulates plants, and measures observers on them over many trials."""
