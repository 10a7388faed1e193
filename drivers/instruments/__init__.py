"""The drivers of counters and phase meters, a module for each model."""
