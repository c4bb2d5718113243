"""What the name of a column says, in English or German, however it is spelled."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple


def _words(**meanings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in meanings.items() for word in words.split()}


_SIDES = _words(
    start_="start started starting origin orig from begin beginning departure depart dep pickup "
    "checkout unlock first initial von beginn anfang anfangs abfahrt abfahrts ursprung quelle "
    "quell ursprungs ausgang ausgangs herkunft herkunfts abholung abhol",
    end_="end ended ending destination dest dst to return returned arrival arrive arr dropoff "
    "drop checkin finish finished final target ende ziel nach bis ankunft ankunfts rueckgabe "
    "ruckgabe abgabe abstell",
)
# These yield to the words above: rental_end_lat is an end, and start_stop_lat a start.
_WEAK_SIDES = _words(
    start_="rental rent rented ausleihe ausleih entleihe entleih leihe miete miet "
    "anmietung source src pick pu o s",
    end_="stop stopped lock last zu do d e",
)
_KINDS = _words(
    lon="lon lng long longitude longitudes laengengrad langengrad laenge lange",
    lat="lat latitude latitudes lattitude breitengrad breite",
    x="x east easting rechtswert ostwert",
    y="y north northing hochwert nordwert",
    time="time timestamp ts at date datetime day zeit uhrzeit zeitpunkt zeitstempel datum tag "
    "snapshot updated reported",
)
_PLACES = _words(
    place="location loc position pos point punkt coordinates coordinate coords coord koordinaten "
    "koordinate koord ort standort geometry geom gps geo wgs utm wkt wkb"
)
_OTHERS = _words(other="station trip ride fahrt fahrten local utc deg dd place")
_VOCABULARY = {*_SIDES, *_WEAK_SIDES, *_KINDS, *_PLACES, *_OTHERS}

_FRAMED = re.compile(
    "(start|end|origin|destination|rental|return|ziel)(.+?)"
    "(lat|lon|lng|latitude|longitude|breitengrad|langengrad|laengengrad)"
)

_TRIP_ID = re.compile(
    r"(trip|ride|rental|journey|booking|fahrt|fahrten|ausleih|ausleihe|buchung|buchungs|miet)"
    r"(id|uuid|guid|number|no|nr|nummer)|id(trip|ride|fahrt)"
)
_OPERATOR = re.compile("(operator|provider|vendor|company|anbieter|betreiber)(name)?")
_WEIGHT = re.compile("(trip)?(weights?|gewicht|gewichtung)")
_COUNT = re.compile(
    "(n|num|numberof|total|trip|ride)?(counts?|trips|rides)|anzahl(fahrten)?|demand"
)


class Meaning(NamedTuple):
    """A name taken apart: "start_", "end_" or ""; lon, lat, x, y, time or ""; the other words."""

    side: str
    kind: str
    rest: frozenset[str]

    @property
    def is_place(self) -> bool:
        """Whether the name could stand over whole points."""
        return bool(self.side or self.rest.intersection(_PLACES) or "lat" in self.rest)


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning:
    """Take a name such as "StartLatitude", "from_long" or "Rückgabe Breitengrad" apart."""
    words = [part for word in _split(name) for part in _segment(word) or _framed(word)]
    sides = _meant(words, _SIDES) or _meant(words, _WEAK_SIDES)
    kinds = _meant(words, _KINDS)
    if len(kinds) > 1:  # "start_lat_at_unlock" and "Latitude (Y)" are latitudes
        kinds = kinds & {"lon", "lat"} or kinds - {"time"}
    if len(kinds) > 1:
        return Meaning(sides.pop() if len(sides) == 1 else "", "", frozenset({*words, "lat"}))
    rest = frozenset(word for word in words if word not in _KINDS and word not in _SIDES)
    return Meaning(sides.pop() if len(sides) == 1 else "", kinds.pop() if kinds else "", rest)


def purpose(name: str) -> str:
    """Whether a column is a "trip_id", "operator", "weight" or "count". An `id` is none of them."""
    word = squeeze(name)
    known = {"trip_id": _TRIP_ID, "operator": _OPERATOR, "weight": _WEIGHT, "count": _COUNT}
    return next((role for role, pattern in known.items() if pattern.fullmatch(word)), "")


def squeeze(name: str) -> str:
    """A name without case, accents, spaces or punctuation."""
    return "".join(_split(name))


def known_names(row: Sequence[str], given: Sequence[str] = ()) -> int:
    """How much a row looks like a header: its coordinates, and the names that the user gave."""
    cells = [cell for cell in row if len(cell) < 80 and not re.search(r"\d\.\d", cell)]
    found = {(m.side, m.kind) for m in map(meaning, cells) if m.kind not in ("", "time")}
    return (len(found) if len(found) > 1 else 0) + len(set(given) & set(row))


def _meant(words: Sequence[str], vocabulary: dict[str, str]) -> set[str]:
    return {vocabulary[word] for word in words if word in vocabulary}


def _split(name: str) -> list[str]:
    letters = unicodedata.normalize(
        "NFKD", re.sub(r"° ?[NSEWO]\b|[(\[][NSEWO][)\]]", "", name[:200])
    )
    letters = "".join(letter for letter in letters if not unicodedata.combining(letter))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", letters)
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def _framed(word: str) -> tuple[str, ...]:
    """Between a side and an axis any word may stand, as in "startdocklatitude"."""
    found = _FRAMED.fullmatch(word)
    return found.groups() if found else (word,)


@lru_cache(maxsize=4096)
def _segment(word: str) -> tuple[str, ...]:
    """Cut a compound such as "startlat" into known words, or return nothing."""
    if word in _VOCABULARY:
        return (word,)
    for cut in range(min(len(word) - 1, 12), 0, -1):
        head, tail = word[:cut], word[cut:]
        # Single letters would find words everywhere, so they count only in "slat" and "xcoord".
        sound = min(len(head), len(tail)) > 1 or tail in ("x", "y", "lat", "lon", "lng")
        if head in _VOCABULARY and (sound or head in "xy") and (rest := _segment(tail)):
            return (head, *rest)
    return ()
