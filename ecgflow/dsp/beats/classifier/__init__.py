"""The default beat classifier: a small network compares each beat with the normal one."""
