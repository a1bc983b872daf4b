"""What a study returns: named values, tables and fields."""
