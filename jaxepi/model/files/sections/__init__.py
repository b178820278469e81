"""Reading each kind of entry of a model file."""
