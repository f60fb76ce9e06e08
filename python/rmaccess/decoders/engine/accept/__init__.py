"""Deciding which devices to report, how surely, and which sub-blocks belong together."""
