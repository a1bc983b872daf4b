"""How far an answer holds: the error estimate, the automatic penalty and the verdict."""
