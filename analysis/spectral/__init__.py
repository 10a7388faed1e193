"""Spectra, and conversion between spectra and deviations."""
