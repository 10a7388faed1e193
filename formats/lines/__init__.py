"""The lines that instruments send, as both the drivers and the file readers parse them."""
