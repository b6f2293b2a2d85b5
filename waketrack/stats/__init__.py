"""Statistics that know nothing of wind: arrays in and out."""
