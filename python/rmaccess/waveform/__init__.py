"""docs/air-interface.md as code: from payloads to samples, and back."""
