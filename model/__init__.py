"""Samples, events, MJD and units: what every other part speaks in."""
