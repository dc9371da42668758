"""Large sparse pencils: the Riccati equation and model reduction, both in low-rank form."""
