"""What a fit and an optimisation share: bounds as they are written, starts within them, and progress."""
