"""The tools with which pictures are drawn, and the pictures that several studies share."""
