"""Sample designs, inclusion probabilities, πps draws, rotation and reserves."""
