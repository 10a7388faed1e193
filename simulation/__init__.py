"""Simulated clocks, and emulated instruments that measure them."""
