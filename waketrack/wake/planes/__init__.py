"""Wakes in velocity fields on planes, from LES, PIV or measured profiles."""
