"""The parts of the propensity and weights stages, and the chain that they store."""
