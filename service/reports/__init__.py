"""Figures, and reports as one page."""
