"""A plan whose shards do and store nothing. Workers import it, so it has a file of its own."""

from collections import Counter

from orbitsweep.jobs.study import Product


class IdlePlan:
    carried = ()

    def __init__(self, shards):
        self.shards = shards

    def size(self, shard):
        return 1

    def needs(self, shard):
        return ()

    writes = needs

    def run(self, shard, earlier):
        return Product({}, Counter(ok=1))
