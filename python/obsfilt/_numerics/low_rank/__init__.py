"""Large sparse pencils: the Riccati equation and frequency responses, both in low-rank form."""
