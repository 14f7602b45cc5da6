"""Arrays in, arrays out: no files, no MNE objects, no settings."""
