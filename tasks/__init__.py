"""The stages of a wave, the engine that runs them, and what they share."""
