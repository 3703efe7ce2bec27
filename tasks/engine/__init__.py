"""What runs the stages: their declared inputs, fingerprints and status, the lock, and the order of a run."""
