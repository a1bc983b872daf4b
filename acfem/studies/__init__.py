"""The studies. Each public function answers one question that a user asks, and has a file of its own."""
