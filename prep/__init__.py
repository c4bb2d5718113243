"""Files and geometry in, arrays out."""
