"""What the names of columns, and the words in cells, say about a table."""

import re
import unicodedata
from functools import lru_cache

_each = str.split


def _joined(starts: list[str], ends: list[str]) -> list[str]:
    return [start + end for start in starts for end in ends]


def _ids(nouns: str) -> list[str]:
    return _joined(nouns.split(), ["", "id", "name", "number", "no"])


# Values cannot tell a rank from a rating, a count from an age, or a position from an item. Only names can.
_PLACES = _each("ranking ranked rank choice preference pref position pos place pick top")
_FOREIGN_RANKS = _each("rang platz rango posición posicion posição posizione plaats miejsce место 順位 名次")
_FOREIGN_CHOICES = _each("wahl präferenz choix elección preferencia escolha scelta keuze wybór выбор ранг")
_COUNTS = [
    *_joined(_each("obs observed observation vote ballot"), _each("freq frequency count")),
    *_joined(_each("n num numberof"), _each("obs votes voters ballots wins times")),
    *_each("anzahl häufigkeit stimmen effectif fréquence frecuencia votos frequenza aantal antal"),
]

# Within a role, earlier names win.
ROLES = {
    "ranker": _ids(
        "ranker assessor judge rater voter respondent response participant subject user expert reviewer "
        "annotator evaluator panelist panellist observer person customer student worker ballot cvr record"
    ),
    "item": _ids(
        "item candidate alternative option object product movie film gene player team model stimulus"
    ),
    "rank": ["rank", "ranking", "position", "place", "pos", "placing", *_FOREIGN_RANKS],
    "rating": ["rating", "score", "stars", "points"],
    "group": ["group", "groupid"],
    "count": ["count", "counts", "frequency", "freq", "n", "votes", "voters", "weight", *_COUNTS],
    "winner": [*_ids("winner wteam"), "preferred", "chosen", "better", "topitem", "won"],
    "loser": [*_ids("loser lteam"), "notpreferred", "rejected", "worse", "bottomitem", "lost"],
}
# Words that may stand anywhere in a name.
ITEMS = frozenset(
    _each("item candidate product movie film book isbn song gene player team driver")
    + _each("model method algorithm alg classifier system variety to")
)
RANKERS = frozenset(
    _each("ranker user judge rater voter respondent observer")
    + _each("dataset data task question benchmark problem instance from race")
)
HIGHER = frozenset(
    _each("rating score stars points accuracy acc f auc auroc precision recall bleu dice reward yield")
)
LOWER = frozenset(_each("rmse mse mae mape error err loss seconds runtime latency perplexity wer cost"))
PLACINGS = frozenset(_each("rank position place"))
RESULTS = frozenset(
    _each("winner outcome result preferred preference choice chosen selected verdict label ftr")
)
WINNING = frozenset(_each("winner winning won chosen preferred selected better"))
LOSING = frozenset(_each("loser losing lost not rejected unchosen worse"))
SCORES = frozenset(_each("score scores goal goals points pts runs"))
WINS = frozenset(_each("win wins won votes"))
DATES = _joined(["", *_each("game match race event tourney utc")], ["date", "datetime"])
DATES += _each("datum fecha gameday")
WEIGHTS = _joined(
    ["", *_each("sample sampling survey final design rim post p")], _each("weight weights wt wgt")
)
WEIGHTS += _each("gewicht poids peso ponderador ponderation")
# Columns that may name the rankers, or may be anything else.
IDS = ["id", "", "index", "indexlevel0", "unnamed0", "no", "name", "email", "emailaddress", "username"]
# What stands in the place of a ranker where items compete. Whoever is not listed did not take part.
CONTESTS = _ids(
    "race heat regatta grandprix gp stage leg event meet game match tournament competition contest round circuit"
)
OUTCOMES = ["winner", "outcome", "result", "preferred", "preference", "choice", "chosen", "wonby"]
METADATA = frozenset(
    re.findall(
        r"\w+",
        """timestamp time date starttime completiontime lastmodifiedtime startdate enddate submitdate
        datestamp duration age sex gender country region city precinct ward district ballotstyle comment
        comments note notes remarks group total sum mean average""",
    )
)
BLANKS = frozenset(["na", "n/a", "#n/a", "<na>", "nan", "null", "-", "--", "\u2013", "\u2014", ".", "?"])
SKIPPED = ["skipped", "skip", "undervote", "under vote", "under", "$undervote"]
UNFINISHED = ["dnf", "dsq", "dq", "ret", "retired", "nc", "disqualified"]
ABSENT = ["dns", "dnq", "dnpq", "wd"]
OVERVOTE = ["overvote", "over vote", "over", "$overvote"]
BALLOT_MARKS = [
    "skipped",
    *(mark for mark in SKIPPED + OVERVOTE if "vote" in mark),
]  # no item has such a name
ORDINALS = ["first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth"]

# Patterns for Polars as well as for `re`.
SUMMARY = (
    r"(?i)^(grand |overall )?(totals?|sum|mean|average|avg\.?|median)([ _](rank|rating|score|points))?:?$"
)
SCORE = r"^([0-9]{1,3}|1/2|0[.,]5|½) ?[-:\u2013] ?([0-9]{1,3}|1/2|0[.,]5|½)($| [^0-9AaPp]| a\.?e|\*|\()"
_CLOCK = r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)?"
DATE = r"^([0-9]{4}([-/.] ?[0-9]{1,2}){2}|[0-9]{1,2}[-/.]([0-9]{1,2}|[A-Za-z]{3})[-/.]([0-9]{4}|[0-9]{2}))\.?($|[ T,])"
TIME = rf"{DATE}|^{_CLOCK}( ?[AaPp][Mm])?$|[0-9].* {_CLOCK}\b"
PLACE = f"(?:{'|'.join([*_PLACES, *_FOREIGN_RANKS, *_FOREIGN_CHOICES])})"
ONE_IS_WORST = r"(?i)(^|[^0-9])1 ?[-=:(] ?(the )?(worst|least)"

_ROLE_OF = {name: role for role, names in ROLES.items() for name in names}
_POSITIONS = [
    re.compile(rf"(?P<stem>.*?)(?<![a-z]){PLACE}[\W_]*(?:no\W*)?(?P<at>[0-9]{{1,6}})(?:\W*| of [0-9].*)"),
    re.compile(
        rf"(?P<stem>.*?)(?<![a-z0-9])(?P<at>[0-9]{{1,6}}(?:st|nd|rd|th)|{'|'.join(ORDINALS)})"
        rf"[\W_]*{PLACE}?\W*"
    ),
    re.compile(rf"(?P<stem>.*?)(?<![a-z0-9])(?P<at>[0-9]{{1,6}})(?:\.|er|re|e|[ºª°]) ?{PLACE}\W*"),
]
_GENERIC = re.compile(r"(?:|v|x|r|col|column|var|field|unnamed|q[0-9]*)[0-9]+")
_NUMBER = re.compile(r"[-+]?[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?")


@lru_cache(maxsize=65_536)
def key(name: str) -> str:
    """A name without its case, spaces and punctuation. An emoji alone is a name too."""
    bare = re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())
    return bare or "".join(mark for mark in name if unicodedata.category(mark) == "So")


@lru_cache(maxsize=65_536)
def tokens(name: str) -> tuple[str, ...]:
    """The words and numbers of a name such as `homeTeam_2`, in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    return tuple(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def role(name: str) -> str | None:
    """The role that a column of this name usually has."""
    return _ROLE_OF.get(key(name))


def position(name: str) -> tuple[str, int] | None:
    """For names such as `rank_2`, `Q1 choice 2` and `2nd`, the text before the position, and the position."""
    for pattern in _POSITIONS:
        if len(name) < 500 and (found := pattern.fullmatch(name.casefold())):
            at = found["at"]
            return key(found["stem"]), ORDINALS.index(at) + 1 if at in ORDINALS else int(at.rstrip("stndrh"))
    return None


def mentions_place(text: str) -> bool:
    """Whether the text has a word such as `rank` or `choice`."""
    return bool(re.search(rf"\b{PLACE}\b", text.casefold()))


def numbered(names: list[str]) -> list[int] | None:
    """The numbers of names that differ in one number only, as `Sija 1` and `Sija 2` do."""
    found = [re.fullmatch(r"(.*?)([0-9]{1,6})(\D*)", name[:500]) for name in names]
    if not all(found) or len({(name[1], name[3]) for name in found if name}) > 1:
        return None
    return [int(name[2]) for name in found if name]


def is_telling(name: str) -> bool:
    """Whether this is a name that headers use."""
    return bool(key(name)) and bool(role(name) or key(name) in IDS + OUTCOMES or position(name))


def is_aside(name: str) -> bool:
    """Whether a column of this name usually describes the ranker, and holds no answer."""
    return role(name) in ("ranker", "count") or key(name) in IDS or is_metadata(name)


def is_metadata(name: str) -> bool:
    """Whether a column of this name usually holds a fact about its row, or sums the row up."""
    return key(name) in METADATA or bool(re.match(SUMMARY, name))


def is_generic(name: str) -> bool:
    """Whether a program made the name up, as in `V1` or `3`."""
    return bool(_GENERIC.fullmatch(key(name)))


def is_number(cell: str) -> bool:
    """Whether the cell is a plain number."""
    return len(cell) < 50 and bool(_NUMBER.fullmatch(cell))
