"""The best parameters, pulses or control curve for any objective, within bounds and constraints."""
