"""From a TOML file to a problem."""
