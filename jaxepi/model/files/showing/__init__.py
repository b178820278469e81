"""A model file as a reader wants to see it."""
