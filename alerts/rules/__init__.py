"""The alert rules that are evaluated for each channel. `registry.py` lists them."""
