"""Tables, text, plots and equations, all written from the record of a refit."""
