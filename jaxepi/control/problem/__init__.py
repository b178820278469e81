"""The unknowns and the goals, as one function with its derivatives."""
