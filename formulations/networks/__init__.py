"""Each network's equations."""
