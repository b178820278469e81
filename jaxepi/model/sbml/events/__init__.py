"""SBML events as pulses."""
