"""Sampled-data observers with a generalized hold (Haddad, Huang and Bernstein, 1994)."""
