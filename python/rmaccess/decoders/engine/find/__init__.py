"""Finding a new chirp in a slot: beams, the list search, and a look at the other copy."""
