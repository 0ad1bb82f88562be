"""From beats to findings: signal quality, beat classes, HRV, fibrillation and alarms."""
