"""The second stage: the selected terms, fitted on the held-out rows."""
