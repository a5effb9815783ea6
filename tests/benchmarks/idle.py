"""A plan whose shards do and store nothing. Workers import it, so it has a file of its own."""

from collections import Counter

from orbitsweep.jobs.study import NumberedPlan, Product


class IdlePlan(NumberedPlan):
    tables, variants, seconds, finish = (), [], 0.0, None

    def __init__(self, shards):
        self.shards = self.cases = shards

    def size(self, shard):
        return 1

    def run(self, shard, earlier):
        return Product({}, Counter(ok=1))
