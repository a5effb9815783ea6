"""A shared queue in front of a cluster: its store, its HTTP routes and its client."""
