"""The generators of plants for the tests and the benchmarks, by kind.

The order in which a generator draws is part of it: another order gives every seed another plant.
"""
