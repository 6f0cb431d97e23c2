"""The largest inputs accepted. Anything bigger is refused before memory is spent on it."""

from gradroute.model.errors import InputError

FILE_BYTES = 256 * 2**20
SCENARIO_BYTES = 16 * 2**20
NESTING = 64
NODES = 5_000
LINKS = 100_000
TABLE_ENTRIES = 60_000_000  # nodes × links: the size of one set of routing tables
SERVERS = 1_000
BUFFER = 10**9
UPDATES = 1_000_000
RUNS = 100_000
MATRICES = 60_000


def check_size(nodes: int, links: int) -> None:
    for count, most, what in [
        (nodes, NODES, "nodes"),
        (links, LINKS, "links"),
        (nodes * links, TABLE_ENTRIES, "routing entries (nodes × links)"),
    ]:
        if count > most:
            raise InputError(f"{count:,} {what} is over the limit of {most:,}")
