"""The first loss of stability along a load path."""
