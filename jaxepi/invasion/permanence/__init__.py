"""Whether each state persists, from many starts, and how that compares with the threshold."""
