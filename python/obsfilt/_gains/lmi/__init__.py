"""Gains from LMIs: `solver` poses `theorems` after `scaling`, and `judging` keeps the best."""
