"""The wire format and the link protocol."""
