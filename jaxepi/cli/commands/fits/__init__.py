"""The commands that take data or a saved fit."""
