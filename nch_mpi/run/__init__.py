"""A case in memory and in its folder: observers, checkpoints, stopping, and job scripts."""
