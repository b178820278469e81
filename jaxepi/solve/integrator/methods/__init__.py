"""The ways of taking one step, and the choice between them."""
