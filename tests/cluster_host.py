"""A three-node Ray cluster on loopback. It prints its address, then obeys "add" and "remove" until stdin ends.

Its nodes can import from HOME/site, but for one that "add bare" adds.
"""

import os
import sys
from pathlib import Path

from orbitsweep.sweep.engines.connection import loopback_environment

home = Path(sys.argv[1])
os.environ.update(loopback_environment(home), RAY_TMPDIR=str(home))
os.chdir(home)
bare = os.environ.get("PYTHONPATH", "")
with_site = os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(home / "site"), bare]))

from ray.cluster_utils import Cluster  # noqa: E402

cluster = Cluster(True, head_node_args={"num_cpus": 1, "include_dashboard": False})
nodes = [cluster.add_node(num_cpus=1) for _ in range(2)]
print(cluster.address, flush=True)
for order in sys.stdin:
    if order.startswith("add"):
        os.environ["PYTHONPATH"] = bare if "bare" in order else with_site
        nodes.append(cluster.add_node(num_cpus=1))
        print(nodes[-1].all_processes["raylet"][0].process.pid, flush=True)
    else:
        cluster.remove_node(nodes.pop(-1 if "last" in order else 0), allow_graceful=False)
        print("removed", flush=True)
cluster.shutdown()
