"""The live parts of a report: what its page is told of each figure, and the scripts that draw them."""
