"""The model as code, and the report as one HTML file."""
