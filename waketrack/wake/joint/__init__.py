"""The joint method: line-of-sight speeds of all stations fitted at once. See docs/joint-method.md."""
