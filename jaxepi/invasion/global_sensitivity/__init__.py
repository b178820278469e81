"""What moves an output when every parameter varies at once, over a box of their values."""
