"""Running scenario files: output folders, checkpoints, sweeps and the shipped examples."""
