"""The usual names of the columns of a table of tracks, and the units that a name may carry."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

FOOT = 0.3048
LENGTHS = {
    **dict.fromkeys(("m", "metres", "meters"), 1.0),
    **dict.fromkeys(("ft", "feet"), FOOT),
    **{"cm": 0.01, "mm": 0.001},
}
TIMES = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis"), 1e-3),
    **dict.fromkeys(("us", "µs", "usec", "micros"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanos"), 1e-9),
}
SPEEDS = {"ms": 1.0, "mps": 1.0, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704, "fts": FOOT}


def _axis(name: str, compass: str) -> str:
    kinds = ("pos", "position", "center", "centre", "coord", "world", "utm", "global", "local", "vehicle")
    return " ".join(
        [
            name,
            *(f"{name}{kind} {kind}{name}" for kind in kinds),
            f"c{name} p{name} {name}lockf {name}loc",
            f"{compass} center{compass} carcenter{name}",
        ]
    )


LATER_RECORDINGS = "recording videoid video runid run episodeid episode pairid"
"""Release 0.2 did not know these names."""
SIGNED = ("x", "y", "lane")
"""The roles whose column a user may reverse, as in `y=-y`."""


class Role(NamedTuple):
    words: str
    names: str
    """Best first, and as `simplified` gives them."""
    units: Mapping[str, float] = {}


ROLES = {
    "id": Role(
        "the vehicle's id",
        "trackid vehicleid vehid carid objectid objid agentid actorid trajectoryid trajid id "
        "track vehicle car uuid vehnr",
    ),
    "t": Role(
        "the time", "t time timestamp timesteptime globaltime datetime simtime seconds sec timeindex", TIMES
    ),
    "frame": Role(
        "the frame", "frame frameid frameno framenum framenumber frameindex frameidx step timestep"
    ),
    "x": Role("x", _axis("x", "easting"), LENGTHS),
    "y": Role("y", _axis("y", "northing"), LENGTHS),
    "lon": Role("the longitude", "lon lng long longitude", {"deg": 1.0}),
    "lat": Role("the latitude", "lat latitude", {"deg": 1.0}),
    "lane": Role("the lane", "lane laneid laneindex laneno lanenumber lanekf trafficlane"),
    "length": Role(
        "the length", "length len vehiclelength vehlength vlength lengthsmoothed dimensionlength", LENGTHS
    ),
    "width": Role("the width", "width vehiclewidth vehwidth vwidth widthsmoothed dimensionwidth", LENGTHS),
    "speed": Role("the speed", "speed v vel velocity vvel meanspeed vehiclespeed speedkf", SPEEDS),
    "vx": Role("the velocity in x", "vx xvelocity velocityx velx xvel", SPEEDS),
    "vy": Role("the velocity in y", "vy yvelocity velocityy vely yvel", SPEEDS),
    "kind": Role("the kind of road user", "agenttype objecttype class category type"),
    "recording": Role("the recording", f"recordingid caseid sceneid scenarioid runindex {LATER_RECORDINGS}"),
    "valid": Role("whether a row is valid", "valid isvalid validity statevalid"),
}
PLAIN = ("id", "t", "x", "y")


class Column(NamedTuple):
    name: str
    unit: float | None
    """What turns it into SI units, if its name says."""
    sign: float = 1.0


def simplified(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def find_roles(names: Sequence[str], given: Iterable[tuple[str, str]] = ()) -> dict[str, Column]:
    """`names` are simplified. What the user has `given` comes first, then the plain table's own names."""
    written = dict(given)
    chosen = {role: simplified(name) for role, name in written.items()}
    if not chosen and set(PLAIN) <= set(names):
        chosen = {"id": "id", "t": "t"}
    found = {
        role: _with_unit(role, name)._replace(sign=-1.0 if written.get(role, "").startswith("-") else 1.0)
        for role, name in chosen.items()
        if name in names
    }
    free = set(names) - set(chosen.values())
    if "localx" in free and "vehicleid" in free:
        # In what is left of an NGSIM file, x runs across the road and the map's coordinates are in feet.
        free -= {"localx", "localy", "globalx", "globaly", "laneid"}
    # What the user names is used, and no other column that would take its place.
    for named, unwanted in (("frame", "t"), ("lon", "x"), ("lat", "y"), ("vx", "speed")):
        if named in written:
            chosen.setdefault(unwanted, "")
    for role in (each for each in ROLES if each not in chosen):
        # Beside a position that states its unit, one that does not is often in pixels.
        endings = (*LENGTHS, "") if role in ("x", "y") else ("", *ROLES[role].units)
        spellings = [stem + unit for stem in ROLES[role].names.split() for unit in endings]
        if name := next((each for each in spellings if each in free), None):
            found[role] = _with_unit(role, name)
    return found


def missing_roles(roles: Mapping[str, Column]) -> list[str]:
    """A frame can stand in for the time, a lane for y, and longitude and latitude for both x and y."""
    held = set(roles) | {"t" for each in roles if each == "frame"} | {"y" for each in roles if each == "lane"}
    held |= {"x", "y"} if {"lon", "lat"} <= held else set()
    return [role for role in PLAIN if role not in held]


def _with_unit(role: str, name: str) -> Column:
    stems, units = ROLES[role].names.split(), ROLES[role].units
    found = [
        scale for unit, scale in units.items() if name.endswith(unit) and name.removesuffix(unit) in stems
    ]
    return Column(name, found[0] if found else None)
