"""The reader of columns of text, as people and their programs save them."""
