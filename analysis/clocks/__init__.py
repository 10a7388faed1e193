"""The stability of each clock, from comparisons of several."""
