"""Long work in pieces: chunks, their store, workers and progress. It knows nothing of wakes."""
