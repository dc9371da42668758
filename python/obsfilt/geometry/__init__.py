"""Subspaces of linear systems: the geometric approach, by orthogonal steps."""
