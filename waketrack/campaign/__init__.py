"""Whole campaigns, from files to results."""
