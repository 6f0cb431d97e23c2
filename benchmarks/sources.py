"""What the heavy-tailed sources offer: two tables of docs/traffic.md."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import gradroute
from benchmarks.common import Rows, show
from gradroute._util.arrays import Floats
from gradroute.traffic.generator import PacketGenerator

TOTAL = 1e7  # bit/s: ten thousand packets per second, by default
PEAK = 2e5  # so a mean flow lasts a tenth of a second


def write_trace(path: Path, packets: int) -> str:
    """Bursts of small and large packets, in seconds and bytes."""
    rng = np.random.default_rng(1)
    with path.open("w") as stream:
        stream.write("time,bytes\n")
        clock = 0.0
        for _ in range(packets // 10_000):
            times = clock + np.cumsum(1e-4 * rng.lognormal(0, 1.5, 10_000))
            rows = zip(times.tolist(), rng.choice([64, 576, 1500], 10_000).tolist(), strict=True)
            stream.writelines(f"{time:.7f},{size}\n" for time, size in rows)
            clock = times[-1]
    return str(path)


def offered(settings: dict[str, Any], seconds: float, bins: int, seeds: int) -> Floats:
    """[seed, bin]: the bits offered, over those of the demand."""
    keys = {f"traffic.{key}": value for key, value in settings.items()}
    keys |= {"traffic.total": TOTAL, "network.capacity": TOTAL}
    traffic, bits = gradroute.load_scenario("grid:3x3", keys).traffic, np.zeros((seeds, bins + 1))
    for seed in range(seeds):
        generator, reached = (
            PacketGenerator(traffic.packet_rates, traffic, 0.0, np.random.default_rng(seed)),
            0,
        )
        while reached < seconds:
            block = generator.next_block()
            places = np.minimum(block.time[:-1] * (bins / seconds), bins).astype(int)
            bits[seed] += np.bincount(places, block.size[:-1], bins + 1)
            reached = block.time[-1]
    return bits[:, :-1] / (TOTAL * seconds / bins)


def flows(**size: object) -> dict[str, Any]:
    return {"arrivals": {"process": "flows", "peak": PEAK, "flow_size": size}}


def on_off(shape: float) -> dict[str, Any]:
    return {"arrivals": {"process": "on-off", "shape": shape}}


def rates(folder: Path) -> Rows:
    (sizes := folder / "sizes.csv").write_text("bytes,cdf\n40,0\n1500,0.6\n9000,0.95\n200000,1\n")
    trace = {"file": write_trace(folder / "trace.csv", 100_000)}
    classes = [
        {"sources": "r0c0", **flows(), "size": "imix"},
        {"targets": "r1c1", "arrivals": trace},
    ]
    cases = {
        "Pareto flows, shape 1.5": flows(),
        "Pareto flows, shape 1.1": flows(shape=1.1),
        "log-normal flows": flows(distribution="log-normal"),
        "empirical flows": flows(file=str(sizes)),
        "Pareto on-off, shape 1.5": on_off(1.5),
        "a trace of one link": {"arrivals": trace},
        "IMIX packets": {"size": "imix"},
        "log-normal packets": {"size": "log-normal"},
        "empirical packets": {"size": {"file": str(sizes)}},
        "three classes": {"classes": classes},
    }
    for name, settings in cases.items():
        shares = offered(settings, 10.0, 1, seeds=1000)[:, 0]
        yield [name, f"{shares.mean():.4f}", f"{stats.sem(shares):.4f}"]


def hurst(settings: dict[str, Any]) -> str:
    """The variance of the rate over windows of m falls as m^(2H − 2); here 3.2 s ≤ m ≤ 102 s."""
    rates, widths = offered(settings, 409.6, 128, seeds=12) - 1, 2 ** np.arange(6)
    squares = np.array([(rates.reshape(12, -1, m).mean(2) ** 2).mean(1) for m in widths])

    def fitted(variances: Floats) -> float:
        return 1 + np.polyfit(np.log(widths), np.log(variances.mean(1)), 1)[0] / 2

    left_out = [fitted(np.delete(squares, seed, axis=1)) for seed in range(12)]
    return f"{fitted(squares):.2f} ± {np.std(left_out) * 11**0.5:.2f}"


def self_similarity() -> Rows:
    for shape in (1.2, 1.4, 1.6, 1.8):
        yield [shape, f"{(3 - shape) / 2:.2f}", hurst(flows(shape=shape)), hurst(on_off(shape))]
    light = hurst(flows(distribution="exponential")), hurst({"arrivals": "on-off"})
    yield ["exponential", "0.50", *light]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        show("Offered load", ["source", "offered / demand", "standard error"], rates(Path(folder)))
    show("Hurst parameter", ["shape α", "(3 − α)/2", "flows", "on-off"], self_similarity())


if __name__ == "__main__":
    main()
