"""Reading observations from tables as people really save them."""
