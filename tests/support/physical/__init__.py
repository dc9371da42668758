"""Plants built from physics, and judges of them that share no code with obsfilt."""
