"""The plan of a `flyby-search`: each band of launches keeps its tours, and refines the best of each family."""

from collections import Counter

import numpy as np

from ....core.sky.timescales import mjd
from ....core.statistics.draws import stream
from ....results.parts import make_table
from ....results.run import Run
from ...evaluation import count_doubts
from ...schema.outputs import Output
from ...study import Finding, Product
from ..common.labels import labels
from .candidates import Candidates, Judged
from .plan import Found, SearchPlan, table_of_one
from .space import Space
from .summary import sum_up
from .tables import encounter_table, output_columns

_TOURS_A_SHARD = 10**9  # their numbers start at this times the band's
_REFINING_SECONDS = 0.02  # of a family


def nearest_limit(judged: Judged) -> str:
    """The one that is broken most by the tour which comes nearest to keeping all."""
    if not np.isfinite(judged.violation).any():
        return "dv_on_the_way"
    return max(judged.excesses, key=lambda name: judged.excesses[name][judged.violation.argmin()])


class TourPlan(SearchPlan):
    launch_tables = ("tours", "encounters", "sequences")

    def __init__(self, space: Space, outputs: list[Output], refine: int, seed: int) -> None:
        super().__init__(space, seed)
        self.outputs, self.refine = outputs, refine
        self.seconds += _REFINING_SECONDS * refine * (self.shards - self.first_launch_shard)

    def of_launches(self, shard: int, candidates: Candidates, found: Found) -> Product:
        space, tours, removed_by = self.space, found.tours, found.removed_by
        judged, on_grid = candidates.judged(tours), len(found.totals)
        if self.refine and on_grid:
            leaders = candidates.leaders(tours, judged.order(found.totals), self.refine)
            refined = candidates.refined(tours.take(leaders), np.random.default_rng(stream(self.seed, "refine", shard)))
            again = candidates.judged(refined)
            tours = tours.joined(
                refined.take(candidates.leaders(refined, np.lexsort((again.cost, again.violation)), self.refine))
            )
            judged = candidates.judged(tours)
        kept = np.flatnonzero(judged.violation == 0)
        removed_by = removed_by or ("" if len(kept) else nearest_limit(judged))
        if len(kept) < len(tours.depart):
            judged = candidates.judged(tours := tours.take(kept))
        numbers = _TOURS_A_SHARD * (shard - self.first_launch_shard) + np.arange(len(kept))
        label, launches = space.label(candidates.sequence), self.blocks[shard].dates
        columns = {"tour": numbers, "sequence": labels([label], 0 * kept), "refined": kept >= on_grid}
        columns |= output_columns(self.outputs, tours, judged) | {"status": judged.outcome.statuses.column()}
        first, last = mjd(space.launches[[launches.start, launches.stop - 1]])
        about = {"sequence": label, "first_depart_mjd_tdb": first, "last_depart_mjd_tdb": last, "tours": len(kept)}
        tables = {"tours": make_table(columns), "encounters": encounter_table(candidates, numbers, tours, judged)}
        tables["sequences"] = table_of_one(about | {"removed_by": removed_by, "depth": found.depth})
        return Product(tables, +Counter(ok=len(kept)), count_doubts(judged.outcome))

    def finish(self, run: Run, statuses: Counter[str]) -> Finding:
        return sum_up(self.space, run, lambda tour: self.blocks[self.first_launch_shard + tour // _TOURS_A_SHARD].hops)
