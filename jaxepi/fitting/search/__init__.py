"""Finding the least cost, from many starts at once."""
