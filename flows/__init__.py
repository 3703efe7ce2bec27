"""Prefect flows, the schedule and the embedded server: order and retries, nothing else."""
