"""The forces, for lanes of cases: a module for each, with its constants and its acceleration. `total` sums them."""

OFF = -1
