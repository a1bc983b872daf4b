"""What a user asks: one function for each study."""
