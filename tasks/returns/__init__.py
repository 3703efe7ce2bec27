"""The parts of the responses stage, in the order of their use: reading, screening, batches, outcomes, accounts."""
