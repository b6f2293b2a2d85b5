"""From a result, or from bare scans, to the `Scene` of any block or snapshot, read on demand."""
