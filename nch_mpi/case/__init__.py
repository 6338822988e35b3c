"""From a TOML file to a validated, frozen description of a run."""
