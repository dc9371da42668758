"""Saved models, plant files from elsewhere, and records."""
