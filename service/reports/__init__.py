"""Figures, and reports as one page of HTML."""
