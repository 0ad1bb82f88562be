"""Ventricular fibrillation, ventricular tachycardia and asystole, found in the signal itself."""
