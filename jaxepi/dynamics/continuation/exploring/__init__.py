"""Finding the branches to follow: from runs, and from the crossings of other branches."""
