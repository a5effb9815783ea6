"""The command line, with a pork-chop of small slow shards that misbehave as the environment tells them."""

import os
import time
from pathlib import Path

from orbitsweep.jobs import registry
from orbitsweep.jobs.studies.porkchop import study as porkchop


class TroubledPlan(porkchop.PorkchopPlan):
    pause, trouble, notes = 0.0, "", ""

    def run(self, shard, earlier):
        if self.notes:
            Path(self.notes, f"pid-{os.getpid()}").write_text(os.environ.get("HOME", ""))
        time.sleep(self.pause)
        if shard == 2 and "raise" in self.trouble:
            raise ArithmeticError("the stars are wrong")
        if shard == 3 and "crash" in self.trouble:
            os._exit(1)
        if shard == 4 and "hang" in self.trouble and not Path(self.notes, "hung").exists():
            Path(self.notes, "hung").touch()
            time.sleep(600)
        return super().run(shard, earlier)


class Troubled(porkchop.Porkchop):
    def plan(self, model, seed):
        porkchop._MOST_ROWS_A_SHARD = 401
        plan = TroubledPlan(self, *self.date_grid(model))
        plan.pause = float(os.environ.get("PAUSE", 0))
        plan.trouble, plan.notes = os.environ.get("TROUBLE", ""), os.environ.get("NOTES", "")
        return plan


if __name__ == "__main__":
    from orbitsweep.sweep.cli import main

    registry.STUDIES["porkchop"] = "troubled:Troubled"
    main()
