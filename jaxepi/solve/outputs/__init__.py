"""What is made of a solution before it is returned."""
