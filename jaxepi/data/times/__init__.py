"""Turning numbers, dates and weeks into model time."""
