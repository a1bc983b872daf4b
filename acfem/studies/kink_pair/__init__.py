"""The pair of kinks on a screw dislocation."""
