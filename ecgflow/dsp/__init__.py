"""Signal processing: arrays and state in, arrays out."""
