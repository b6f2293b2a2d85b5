"""From a campaign to its logs, and back to its scans or planes: the one way to read either in pieces."""
