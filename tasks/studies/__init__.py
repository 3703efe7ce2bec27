"""Monte Carlo studies, of a survey's own design and of the papers' methods."""
