"""Constants that are not known exactly: ranges with proofs, distributions, and answers as formulas."""
