"""Monte Carlo of a survey's own design: the stages' code, run again and again on a known population."""
