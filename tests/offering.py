"""The packets that some traffic offers, for tests that look at them one by one."""

import numpy as np

from gradroute.traffic.generator import Block, PacketGenerator


def packets_until(generator, until):
    blocks = [generator.next_block()]
    while blocks[-1].time[-1] < until:
        blocks.append(generator.next_block())
    packets = Block._make(
        np.concatenate([c[:-1] for c in each]) for each in zip(*blocks, strict=True)
    )
    count = np.searchsorted(packets.time, until)
    return Block._make(column[:count] for column in packets)


def offered_packets(traffic, until, seed=1):
    rng = np.random.default_rng(seed)
    return packets_until(PacketGenerator(traffic.packet_rates, traffic, 0.0, rng), until)
