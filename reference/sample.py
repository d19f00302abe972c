"""The Monte Carlo extension's sample, from its description: xoshiro256++ seeded by SplitMix64."""

import math
from collections.abc import Iterator

MASK = 2**64 - 1


def _rotate(word: int, by: int) -> int:
    return (word << by | word >> (64 - by)) & MASK


def _uniforms(seed: int) -> Iterator[float]:
    s = []
    for step in range(1, 5):
        z = (seed + step * 0x9E3779B97F4A7C15) & MASK
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & MASK
        z = (z ^ z >> 27) * 0x94D049BB133111EB & MASK
        s.append(z ^ z >> 31)
    while True:
        yield ((((_rotate((s[0] + s[3]) & MASK, 23) + s[0]) & MASK) >> 12) + 0.5) / 2**52
        third, fourth = s[2] ^ s[0], s[3] ^ s[1]
        s = [s[0] ^ fourth, s[1] ^ third, third ^ (s[1] << 17 & MASK), _rotate(fourth, 45)]


def half_sample(dimension: int, samples: int, seed: int) -> list[list[float]]:
    """One point of each antithetic pair, in the unit ball."""
    uniforms, points = _uniforms(seed), []
    for _ in range(samples // 2):
        normal: list[float] = []
        while len(normal) < dimension:
            length, angle = math.sqrt(-2 * math.log(next(uniforms))), math.tau * next(uniforms)
            normal += [length * math.cos(angle), length * math.sin(angle)]
        stretch = next(uniforms) ** (1 / dimension) / math.hypot(*normal[:dimension])
        points.append([stretch * entry for entry in normal[:dimension]])
    return points
