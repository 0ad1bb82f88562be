"""The default delineator: a small network marks the P, QRS and T waves round each beat."""
