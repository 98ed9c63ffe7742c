"""From a config to a checked study, before any work."""
