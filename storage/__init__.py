"""The journal, and the stores that are fed from it."""
