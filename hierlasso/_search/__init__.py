"""The hierarchical search: from the selection rows to a short list of terms."""
