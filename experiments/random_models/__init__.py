"""Random seasonal and pulsed models, with thresholds from NumPy and SciPy alone, to try jaxepi against."""
