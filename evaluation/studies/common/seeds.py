"""The seed of each family within a study, so that no two families share their random draws."""

from simenv.world.randomness import stream_of

CALIBRATION = 2**33
"""Added to a seed for the search for equal caution. Users' seeds stay below it."""
FAMILY_BIT, FAMILY_CODES = 43, 2**20 - 1
"""The family's code lies above the bits that set training, validation and test traffic apart."""


def family_seed(seed: int, scenario: str) -> int:
    """It depends on the family's name alone, and not on what else the study holds."""
    return seed + ((1 + stream_of(scenario) % FAMILY_CODES) << FAMILY_BIT)
