"""The command's cache of programs on disk."""
