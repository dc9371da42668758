"""The best observer for any plant or batch, and what can be estimated at all."""
