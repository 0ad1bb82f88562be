"""The report: a stream is cut into pages, digested in bounded memory, and drawn as HTML."""
