"""Watching vane, heading and anemometers for changes."""
