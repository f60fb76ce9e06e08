"""Streams of samples: holding the recent ones, and changing their rate."""
