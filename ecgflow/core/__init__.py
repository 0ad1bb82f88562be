"""Messages, node base classes, units and errors."""
