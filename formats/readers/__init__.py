"""The readers of the field's file formats. Each format is recognised by its content."""
