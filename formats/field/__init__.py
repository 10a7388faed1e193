"""The formats of the field, each known by its content."""
