"""Where the whole model goes, infected included: orbits, exponents and bifurcations."""
