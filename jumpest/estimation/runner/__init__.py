"""Run many fits in workers, with checkpoints."""
