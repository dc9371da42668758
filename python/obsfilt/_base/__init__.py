"""What every layer shares: errors, limits, tolerances, wording, input checks, the executor."""
