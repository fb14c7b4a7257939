"""Raw input: files are read and series are checked here, and nowhere else."""
