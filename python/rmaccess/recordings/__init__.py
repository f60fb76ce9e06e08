"""Reading and writing recordings; docs/recordings.md lists the kinds."""
