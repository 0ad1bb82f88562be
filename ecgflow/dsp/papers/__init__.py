"""The published methods, and the building blocks that they share."""
