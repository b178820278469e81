"""How a model moves: its flow with derivatives, its totals, its attractors, and growth along them."""
