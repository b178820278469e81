"""`continuation`: the branches of a model along a parameter, and what they say of the disease."""
