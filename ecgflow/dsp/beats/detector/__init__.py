"""The default R detector: a small network judges each peak of a slope envelope.

`stream` is the entry point. It resamples to 125 Hz (`traces`), describes each peak (`features`),
asks the network, and places the mark and learns from the answer (`tracking`).
"""
