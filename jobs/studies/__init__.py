"""Studies: each decides which inputs to try, and cuts the work into shards."""
