"""Runs a spec: the graph, its driver and queues, checkpoints and metrics."""
