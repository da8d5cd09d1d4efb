"""Optional cleaning: filters, re-referencing, ICA, and the rejection of spoiled trials."""
