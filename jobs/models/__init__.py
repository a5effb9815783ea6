"""Models: each turns a batch of inputs into a batch of outputs."""
