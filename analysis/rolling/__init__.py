"""Statistics that are kept up to date as samples arrive."""
