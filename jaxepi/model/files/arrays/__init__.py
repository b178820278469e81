"""Expressions over arrays, which combine by the names of their dimensions."""
