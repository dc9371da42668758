"""Functional filters for descriptor plants (Darouach and Zasadzinski, 2009)."""
