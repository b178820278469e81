"""The optimum and how far to trust it: intervals, profiles, bands and the posterior."""
