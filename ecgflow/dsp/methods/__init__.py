"""The published detectors and delineators, and the building blocks that they share."""
