"""Limits on input, well above real data. The whole NGSIM export is about 2 GB."""

MAX_FILE_BYTES = 16 * 2**30
"""For a file on disk, and for all that one archive unpacks to."""
MAX_COMPRESSION_RATIO = 200
"""Trajectory text packs about 5 to 1. Applies once an archive has unpacked to `RATIO_FREE_BYTES`."""
RATIO_FREE_BYTES = 64 * 2**20
MAX_LINE_BYTES = 64 * 2**10
MAX_TAG_BYTES = 4 * 2**20
"""Of one XML tag with its attributes. SUMO's longest, the shapes of lanes, have some kilobytes."""
MAX_XML_DEPTH = 64
MAX_EMPTY_CELLS = 10_000_000
"""Between a worksheet's first and last cell, beyond one for each that is filled. All are held in memory."""
MAX_FILES = 10_000
MAX_VEHICLES_PER_FRAME = 5_000
MAX_COORDINATE_M = 1.0e8
MAX_FRAMES = 100_000_000


def too_large_unpacked(name: str) -> ValueError:
    return ValueError(
        f"{name} unpacks past the limit on decompressed size: {MAX_FILE_BYTES >> 30} GB, and "
        f"{MAX_COMPRESSION_RATIO} times the archive."
    )
