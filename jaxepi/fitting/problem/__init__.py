"""What a fit minimises: its [fit] table, unknowns, data, noise and likelihood."""
