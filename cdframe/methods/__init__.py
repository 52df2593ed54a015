"""The algorithms: outer loops around the engine, and the certificates that end them."""
