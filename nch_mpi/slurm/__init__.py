"""Jobs on Slurm: writing their scripts, and what their batch step does."""
