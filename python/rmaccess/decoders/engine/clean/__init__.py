"""Making a frame fit to search: its scale, noisy antennas and interference."""
