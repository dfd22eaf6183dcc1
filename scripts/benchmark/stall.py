"""How long a fault keeps a client waiting."""
import signal
import time
from collections.abc import Callable

from .cluster import Cluster, Load
from .errors import BenchError
from .results import parse_rates, parse_summary
from .sandbox import wait_until

LOAD = Load(10, warmup=0.2)
INTERVAL, SETTLE = 0.05, 0.3


def stall_ms(cluster: Cluster, fault: Callable[[], None], patience: float = 30) -> float:
    """The longest time in which nothing was chosen, from before the fault until after recovery."""
    client = cluster.start_client(LOAD, INTERVAL)

    def wait_for_values(what: str) -> None:
        time.sleep(SETTLE)
        seen = len(parse_rates(client.output()))
        wait_until(lambda: any(parse_rates(client.output())[seen:]), what, patience)

    wait_for_values("the first values")
    fault()
    wait_for_values("values after the fault")
    client.handle.send_signal(signal.SIGINT)
    stall = parse_summary(client.finish(10)).stall_ms
    cluster.check_alive()
    if stall is None:
        raise BenchError("the client did not report its stall")
    return stall
