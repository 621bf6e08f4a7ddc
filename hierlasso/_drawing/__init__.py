"""Drawing on plain arrays, in one style. Importing this imports matplotlib."""
