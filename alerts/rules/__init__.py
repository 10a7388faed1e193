"""The alert rules that are evaluated for each channel. `table.py` lists them."""
