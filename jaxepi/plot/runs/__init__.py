"""Figures of a model and its runs."""
