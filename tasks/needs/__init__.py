"""What each stage reads. These modules import no numerical library, so that staleness is decided at once."""
