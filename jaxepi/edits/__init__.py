"""Noticing that a user has edited Python code, or a value that it reads, since it was traced."""
