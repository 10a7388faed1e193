"""The hooks, which deliver alerts: one protocol, one table, and a module for each type."""
