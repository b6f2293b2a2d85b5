"""A first look at users' files: inspect, init and convert."""
