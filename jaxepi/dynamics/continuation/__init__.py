"""Following equilibria and periodic orbits along one parameter, and finding where they bifurcate."""
