"""Singular observers (Takahashi, Palhares and Peres, 1999)."""
