"""Whether a few infected multiply: thresholds, what moves them, and maps of them."""
