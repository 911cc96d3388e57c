"""Takes each instrument of a bench through what its driver assumes, at a small current."""
