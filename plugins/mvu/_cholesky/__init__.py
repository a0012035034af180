"""The factorisation behind a Newton step on a network."""
