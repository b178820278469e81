"""Finding the least objective from several starts, and checking it."""
