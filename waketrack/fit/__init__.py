"""Templates and the compiled bounded solver: arrays in, arrays out."""
