"""Plants, observers and the checking of users' input."""
