"""Reserve requirements."""
