"""A file for each command, each a thin layer over the library. A command's docstring is its help."""
