"""What a block or a snapshot looks like, for the explorer and the report to draw."""
