"""Seeded simulations with known truth."""
