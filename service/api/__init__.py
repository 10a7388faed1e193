"""The HTTP routes, and the dashboard that they serve."""
