"""From a pipeline file to a running graph."""
