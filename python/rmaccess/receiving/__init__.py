"""From decoded frames to published records, for the blocks and the commands alike."""
