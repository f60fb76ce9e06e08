"""Records as JSON, and sending them over ZMQ."""
