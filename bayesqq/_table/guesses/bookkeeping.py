"""Columns that record how an experiment was run, and not what was set in it.

A name must match as a whole, and the values must bear it out: "seed_mass", or a "pattern" of "grid" and "gyroid",
is an input like any other.
"""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesqq._table.files.spelling import folded, is_missing, unaccented
from bayesqq._table.guesses.dates import are_dates

_UNNAMED = re.compile(r"(unnamed: ?\d+|level_0|\.\.\.\d+)?")
_RUN = (
    "run|trial|exp(eriment)?|obs(ervation)?|eval(uation)?|sim(ulation)?|job|versuchs?|lauf|essai|ensayo|ensaio|corrida"
    "|prova|proef|опыт|实验|試験|実験"
)
_NUMBER = "id|no|nr|n|num(ber|ero)?|nummer|index|idx|order|ordre|orden|name|#|№|номер|[序编編番]号"
_LABEL = f"({_RUN}|row|case|sample|std|standard|test|arm|serial|record|design|point|lfd)?({_NUMBER})?"
_REPLICATE = (
    "rep(l|licate|lication|eat|etition)?|replica|replikat|replicat|replique|repeticion|repeticao|ripetizione"
    "|wiederholung|wdh|herhaling|повтор|重复|反復"
)
_SEED = f"(seed|graine|semilla|semente|startwert)({_NUMBER})?"


def plain_name(name: object) -> str:
    """The same for RunOrder, run_order and "Run order"."""
    return re.sub(r"[\s_.%:()°º-]", "", unaccented(folded(str(name))))


def reason_to_leave_out(column: pd.Series) -> str | None:
    """Why a column is surely no input."""
    cells = column.dropna()
    if cells.empty:
        return "is empty"
    name = plain_name(column.name)
    if are_dates(cells, name):
        return "holds dates or times"
    if _UNNAMED.fullmatch(folded(str(column.name))):
        return "has no name, like an index"
    return next(
        (f"looks like {kind}" for names, test, kind in _SURE if re.fullmatch(names, name) and test(cells)), None
    )


def reason_to_doubt(column: pd.Series) -> str | None:
    """Why a numeric column may be no input."""
    name = plain_name(column.name)
    return next((kind for names, test, kind in _DOUBTFUL if re.fullmatch(names, name) and test(column)), None)


def _numbers(cells: pd.Series) -> np.ndarray:
    return pd.to_numeric(cells.astype(object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _are_whole(cells: pd.Series) -> bool:
    values = _numbers(cells)
    return bool((values == np.round(values)).all())


def _are_text(cells: pd.Series) -> bool:
    return bool(np.isnan(_numbers(cells)).all())


def _are_labels(cells: pd.Series) -> bool:
    return cells.astype(str).is_unique and (_are_text(cells) or _are_whole(cells))


def _count_from_one(cells: pd.Series) -> bool:
    """Or from zero, or along the alphabet, as 1, 2, 3 or "rep1", "rep2" or A, B."""
    ends = {re.sub(r"^\D+(?=\d)|\.0$", "", folded(str(cell))) for cell in cells.unique()}
    counts = (map(str, range(len(ends))), map(str, range(1, len(ends) + 1)), "abcdefghij"[: len(ends)])
    return any(ends == set(count) for count in counts)


def _are_seeds(cells: pd.Series) -> bool:
    """And not amounts of seed, such as 5, 10 and 15."""
    return _are_whole(cells) and (_count_from_one(cells) or bool((_numbers(cells) % 5).any()))


def _all_match(pattern: str) -> Callable[[pd.Series], bool]:
    return lambda cells: all(re.fullmatch(pattern, folded(text)) or is_missing(text) for text in set(map(str, cells)))


_STATUS = "completed?|done|finished|ok|success(ful)?|failed|fail|error|running|abandoned|pruned|early_stopped|candidate"
_Rule = tuple[str, Callable[[pd.Series], bool], str]  # the names, a test of the values, and what they are
_SURE: list[_Rule] = [
    (f"(?!n$)({_LABEL}|({_NUMBER})(de|du|d')?({_RUN})|u?uid)", _are_labels, "a run number or an index"),
    (f"({_REPLICATE})({_NUMBER})?", _count_from_one, "a replicate's number"),
    (f"(random|rand|rng|{_RUN})seed|randomstate", _are_whole, "a random seed"),
    (_SEED, _are_seeds, "a random seed"),
    ("pattern|muster", _all_match(r"(?=.*[-−+])[-−+0-9a]{2,}|[0a]+|[1-5]{2,}"), "a design's pattern of settings"),
    ("cent(er|re)(pt|point)|(pt|point)type", _all_match(r"-?[012](\.0)?|true|false"), "a design's type of point"),
    (f"({_RUN})?(status|state)", _all_match(_STATUS), "the status of a run"),
    ("generation(method|node|strategy)|armname", _are_text, "an optimiser's record"),
    ("interface(id)?", lambda cells: _are_text(cells) and cells.nunique() == 1, "an optimiser's record"),
    ("(note|comment|remark|bemerkung|kommentar|remarque)(s|en|e)?", _are_text, "notes"),
]
_DOUBTFUL: list[_Rule] = [
    (_SEED, _are_whole, "seeds a random generator"),
    (f"({_RUN}|{_REPLICATE})({_NUMBER})?|iter(ation)?", _are_whole, "numbers the runs"),
    (f"(blocks?|bloc|bloque|wholeplots?|batch|lot)({_NUMBER})?", _count_from_one, "numbers blocks of runs"),
    (
        "(wall|cpu|elapsed|solve)(clock)?time(s|sec|seconds)?|elapsed",
        lambda cells: cells.is_unique,
        "times the runs",
    ),
]
