"""The engine behind the `fast` and `deep` decoders; docs/algorithm.md explains it."""
