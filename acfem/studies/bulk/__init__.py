"""The properties of the perfect crystal."""
