"""Turning text files, workbooks and data frames into one grid of cells."""
