"""Before a wave is drawn: settings proposed from a frame, and the precision that a design can expect."""
