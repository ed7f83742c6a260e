"""One message for all the columns that the tables lack, with the likeliest header for each."""

from collections.abc import Mapping
from difflib import SequenceMatcher

import numpy as np

from bayes_reserve.claims import text_cells
from bayes_reserve.errors import InputError, option
from bayes_reserve.reading.forms import header_meanings, headers
from bayes_reserve.reading.forms.columns import Columns, status_columns
from bayes_reserve.reading.forms.header_words import key, senses
from bayes_reserve.reading.forms.vocabulary import OTHER_MONEY_WORDS, USUAL_HEADERS
from bayes_reserve.reading.raw_tables import Opened

_ALIKE = 0.7
_FEW_WORDS = 8
_UNKNOWN = "NAME"


class MissingColumns(InputError):
    """The tables lack columns. `columns` holds a header to try for each."""

    columns: dict[str, str]


def require_columns(tables: Mapping[str, Opened], *, infer_closing: bool) -> None:
    """Stop unless every table has the columns that its layout needs."""
    problems, advice, remedies = [], {}, []
    for role, table in tables.items():
        if not (lacking := _lacking(role, tables, infer_closing)):
            continue
        likeliest = _likeliest([*lacking, *_also_of_use(table)], table)
        if "status" in lacking and "close_date" in likeliest:
            lacking[lacking.index("status")] = "close_date"
            likeliest.pop("status", None)
        named = [
            f"{ours!r}" + (f" (perhaps {likeliest[ours]!r})" if ours in likeliest else "")
            for ours in lacking
        ]
        problems.append(
            f"{table.columns.name}: has no column {', '.join(named)}"
            + (", and no transactions were given" if "paid" in lacking else "")
            + f". Its columns are: {', '.join(table.columns.written)}."
        )
        for ours in dict.fromkeys([*lacking, *likeliest]):
            name = f"{role}.{ours}" if ours in advice else ours
            advice[name] = likeliest.get(ours, _UNKNOWN)
        if "status" in lacking:
            remedies.append(
                " A close_date will do for the status. Or take a case reserve of zero for a "
                f"closing, with {option('infer_closing')}."
            )
    if problems:
        flags = " ".join(
            f"--column {ours}={theirs}" if theirs.isidentifier() else f'--column "{ours}={theirs}"'
            for ours, theirs in advice.items()
        )
        error = MissingColumns(
            f"{' '.join(problems)} Add what is missing, or check these headers and name them: "
            f"{flags} (in Python, columns={advice!r}).{''.join(remedies)}"
        )
        error.columns = advice
        raise error


def _lacking(role: str, tables: Mapping[str, Opened], infer_closing: bool) -> list[str]:
    table, moved = tables[role], tables.get("transactions")
    if role != "claims":
        needed = (
            ["start_date", "end_date"] if role == "exposure" else ["claim_id", "date", "payment"]
        )
        return [ours for ours in needed if ours not in table]
    is_flat = "date" in table or "payment" in table
    has_runs = "evaluation_date" in table and table.columns.repeats
    has_money = is_flat or moved is not None or _has_claims_money(table)
    needed = ["claim_id"] * (is_flat or has_runs or moved is not None)
    needed += ["accident_date", "report_date"]
    if is_flat:
        needed += ["date", "payment"]
    elif has_money and moved is None and "paid" not in table:
        needed += ["paid_this_period" if any(map(_is_previous, _free(table))) else "paid"]
    is_stated = "close_date" in table or (moved is not None and "status" in moved)
    needs_status = has_money and (is_flat or has_runs or moved is not None)
    needed += ["status"] * (needs_status and not is_stated and not infer_closing)
    return [ours for ours in needed if ours not in table]


def _is_previous(header: str) -> bool:
    return bool((said := header_meanings.money(header)) and said.timing == "previous")


def _has_claims_money(table: Opened) -> bool:
    return any(ours in table for ours in ("paid", "case_reserve", "incurred")) or bool(
        _money(table.columns, _free(table))
    )


def _also_of_use(table: Opened) -> list[str]:
    """Columns that a file in unknown words most likely has too."""
    if table.columns.role != "claims" or "accident_date" in table or "report_date" in table:
        return []
    return [ours for ours in ("claim_id", "close_date") if ours not in table]


def _free(table: Opened) -> list[str]:
    used = {term.header for terms in table.makeup.sums.values() for term in terms}
    used |= set(table.header_of.values())
    return [header for header in table.columns.written if header not in used]


def _money(columns: Columns, free: list[str]) -> list[str]:
    return [
        header
        for header in free
        if columns.content[header].is_money(header)
        and "policy" not in senses(header, OTHER_MONEY_WORDS)
    ]


def _likeliest(lacking: list[str], table: Opened) -> dict[str, str]:
    """By the header where one is alike, and else by what the cells look like."""
    free = _free(table)
    found: dict[str, str] = {}
    for by_header in (True, False):
        for ours in (each for each in lacking if each not in found):
            fitting = _fitting(ours, table.columns, [h for h in free if h not in found.values()])
            alike = max(fitting, key=lambda header: _likeness(ours, header), default="")
            if alike and _likeness(ours, alike) >= _ALIKE:
                found[ours] = alike
            elif fitting and not by_header:
                found[ours] = fitting[0]
    return {ours: found[ours] for ours in lacking if ours in found}


def _likeness(ours: str, header: str) -> float:
    said = header_meanings.about(header) - {"unknown", "claim"}
    if said and header_meanings.event_of(said) == ours:
        return 1.0
    names = (ours, *USUAL_HEADERS.get(ours, ()))
    return max(SequenceMatcher(None, key(header), key(name)).ratio() for name in names)


def _fitting(ours: str, columns: Columns, free: list[str]) -> list[str]:
    """The headers whose cells could be a column's, the likeliest first."""
    content = columns.content
    dated = [h for h in free if content[h].days.size and not content[h].is_like_money]
    filled = {
        h: text_cells.is_filled(content[h].values).mean() if len(columns.frame) else 0 for h in free
    }
    if ours == "close_date":
        return [header for header in dated if filled[header] < 1]
    if ours in headers.DATES:
        # Days before years, full columns first, and an accident comes before its report.
        return sorted(
            dated,
            key=lambda h: (
                len(np.unique(content[h].days.astype("M8[Y]"))) == len(np.unique(content[h].days)),
                filled[h] < 0.95,
                content[h].days.view(np.int64).mean(),
            ),
        )
    if ours in (*headers.AMOUNTS, *headers.PARTS):
        amounts = [header for header in _money(columns, free) if not _is_previous(header)]
        return sorted(amounts, key=lambda h: -np.mean(content[h].amounts > 0))
    distinct = {h: content[h].sample.astype(str).nunique() for h in free if h not in dated}
    if ours == "status":
        few = [h for h, count in distinct.items() if 1 < count <= _FEW_WORDS]
        return status_columns(columns) or [h for h in few if _likeness(ours, h) >= _ALIKE]
    texts = [header for header in distinct if not content[header].is_money(header)]
    return sorted((h for h in texts if distinct[h] > 1), key=lambda h: -distinct[h])
