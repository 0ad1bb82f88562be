"""The default R detector: small networks judge each peak of a slope envelope.

`stream` is the entry point. It resamples to 125 Hz (`traces`), describes each peak (`features`,
`repeats`), asks the networks (`decision`), and places the mark and learns from the answer
(`tracking`). `recovery` forgets what was learned when that hides the beats.
"""
