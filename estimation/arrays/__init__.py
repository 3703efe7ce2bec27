"""Arguments, classes, matrices and linearised variables: what every method here is built from."""
