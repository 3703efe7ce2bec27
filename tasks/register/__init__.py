"""A look at the frame itself: its drift between waves, and the settings that it suggests."""
