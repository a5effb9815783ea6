"""The `mission` model: a sequence of segments, flown for a batch of cases at once."""
