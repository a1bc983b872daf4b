"""Reads a TOML scenario, and builds the problem that it describes."""
