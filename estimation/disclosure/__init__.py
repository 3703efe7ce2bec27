"""Statistical disclosure control: which cells are confidential."""
