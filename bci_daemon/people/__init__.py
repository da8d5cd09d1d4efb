"""What a helper does with people: look at their sittings and models, choose, tune and forget."""
