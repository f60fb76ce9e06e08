"""Successive cancellation: which slot to work on next, and which devices to keep."""
