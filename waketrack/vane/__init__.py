"""Wind-vane transfer functions and their tests."""
