"""From the text of a formula to a frozen specification, and its expressions."""
