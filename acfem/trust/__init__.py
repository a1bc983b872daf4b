"""The reliability of an answer: its error estimate, the automatic penalty and the verdict."""
