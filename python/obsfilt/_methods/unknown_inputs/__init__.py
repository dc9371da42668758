"""Observers for plants with unknown inputs, after Cevik (1984), and what stands in their way."""
