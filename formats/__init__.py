"""Instruments' lines, and users' files."""
