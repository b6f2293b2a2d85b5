"""The neighbours' power as the wind reference, in place of a turbine's own anemometer."""
