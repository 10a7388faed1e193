"""Finding outliers and jumps, and choosing the samples to leave out."""
