"""Wake centres, paths and angles."""
