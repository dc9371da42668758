"""Maximum-likelihood fitting of a plant to records."""
