"""From a campaign's files to its results: track, compare, run and demo."""
