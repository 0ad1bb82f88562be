"""From beats to findings: fibrillation and alarms."""
