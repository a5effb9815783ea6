"""A plan whose shards do and store nothing. Workers import it, so it has a file of its own."""

from collections import Counter

from orbitsweep.jobs.study import Product


class IdlePlan:
    carried = ()
    cuts, layout, runs_users_code, seconds = None, {}, False, 0.0

    def __init__(self, shards):
        self.shards = self.cases = shards

    def size(self, shard):
        return 1

    def needs(self, shard):
        return ()

    writes = needs

    def run(self, shard, earlier):
        return Product({}, Counter(ok=1))
