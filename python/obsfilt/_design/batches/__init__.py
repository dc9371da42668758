"""The design of a whole `PlantBatch`, and its result."""
