"""The live page: what it shows of each stream, and the server that sends it."""
