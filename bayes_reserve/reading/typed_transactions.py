"""Transactions with one amount and a type, as payments and case reserves."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_reserve.reading.amount_sums import say_costs
from bayes_reserve.reading.forms import header_meanings
from bayes_reserve.reading.forms.header_words import senses
from bayes_reserve.reading.forms.settings import TYPES, Reading
from bayes_reserve.reading.forms.vocabulary import TYPE_WORDS
from bayes_reserve.reading.reserve_heads import has_own_balances, with_heads
from bayes_reserve.reading.table import Table
from bayes_reserve.reading.transaction_types import SHOWN, Described, Kind, types_and_costs


def untyped(table: Table, reading: Reading) -> Table:
    """The transactions with their payments and case reserves in columns of their own."""
    types, costs = types_and_costs(table, reading)
    if types is None and costs is None:
        return table
    rows = _rows(table, types, costs, reading)
    is_expense, is_reserve = rows["cost"] == "expense", rows["measure"] == "reserve"
    rows["wanted"] = True
    if (is_expense & (rows["amount"].fillna(0.0) != 0)).any() or (
        reading.costs and (rows["cost"] != "").any()
    ):
        table = replace(table, costs=reading.costs or "all")
        _say_costs(table, rows, reading)
        rows["wanted"] = table.costs == "all" or is_expense == (table.costs == "expense")
    if "case_reserve" in table:
        table = _with_own_reserves(table, rows, reading)
    elif (is_reserve & rows["wanted"]).any():
        table = _with_reserve_rows(table, rows[is_reserve & rows["wanted"]])
    payment = rows["amount"].where(rows["wanted"] & (rows["measure"] == "payment")).fillna(0.0)
    # The type of a claim's last row is no covariate, unless all rows are payments.
    is_changed = not np.array_equal(payment, np.nan_to_num(table.amounts("payment")))
    hidden = [types.column] if types and is_changed else []
    if types and "transaction_type" not in table:
        table = table.changed({"transaction_type": types.words.array})
        table = replace(table, headers={**table.headers, "transaction_type": types.header})
    table = table.changed({"payment": payment.to_numpy()})
    return replace(table, hidden=(*table.hidden, *hidden, "transaction_type"))


def _rows(
    table: Table, types: Described | None, costs: Described | None, reading: Reading
) -> pd.DataFrame:
    """Each row's measure, cost and head of reserve, and its amount with our sign."""
    rows = pd.DataFrame({"amount": table.amounts("payment"), "measure": "payment", "cost": ""})
    rows = rows.assign(is_medical=False, is_change=False)
    if types:
        _require_known(table, types)
        kinds = {word: kind or Kind("ignore") for word, kind in types.kinds.items()}
        rows["amount"] = (
            rows["amount"] * types.words.map(_signs(table, types, kinds, reading)) + 0.0
        )
        traits = pd.DataFrame(
            [
                (k.measure, k.cost, "medical" in k.said, k.lowers or "change" in k.said)
                for k in kinds.values()
            ],
            list(kinds),
            ["measure", "cost", "is_medical", "is_change"],
        )
        rows[list(traits)] = traits.loc[types.words].reset_index(drop=True)
        _say_types(table, types, kinds, rows["amount"], reading)
    if costs:
        said = {word: senses(word, TYPE_WORDS) for word in costs.kinds}
        stated = costs.words.map({word: header_meanings.cost(said[word]) for word in said})
        rows["cost"] = stated.where(stated != "", rows["cost"])
        rows["is_medical"] |= costs.words.map({word: "medical" in said[word] for word in said})
    return rows.assign(head=rows.pop("is_medical") + 2 * (rows["cost"] == "expense"))


def _with_reserve_rows(table: Table, reserves: pd.DataFrame) -> Table:
    stated = reserves.reindex(range(len(table)))
    header = f"{table.headers['payment']} (reserve rows)"
    table = replace(
        table.changed({"case_reserve": stated["amount"].to_numpy()}),
        headers={**table.headers, "case_reserve": header},
        reserve_says="change" if reserves["is_change"].any() else "",
    )
    return with_heads(table, stated["head"].fillna(0))


def _with_own_reserves(table: Table, rows: pd.DataFrame, reading: Reading) -> Table:
    """A column of case reserves may be the claim's, or that of each row's kind of cost."""
    where = f"{table.headers['case_reserve']!r} in {table.name}"
    if (is_reserve := rows["measure"] == "reserve").any():
        reading.warnings.append(
            f"{where} gives the case reserves, so the amounts of the {is_reserve.sum():,} rows "
            f"whose type is a reserve, {rows['amount'][is_reserve].sum():,.2f} in all, are "
            "not used."
        )
    if has_own_balances(table, rows["head"]):
        reading.warnings.append(f"{where} is held for each kind of cost, and these are added up.")
        return with_heads(table, rows["head"].where(rows["wanted"]))
    if table.costs == "expense":
        reading.warnings.append(f"{where} is not for expense alone, and is not used.")
        return table.changed({}, without=["case_reserve"])
    if table.costs == "indemnity":
        reading.warnings.append(f"{where} is taken as indemnity, though it may hold expense.")
    return table


def _require_known(table: Table, types: Described) -> None:
    unknown = [word for word in types.used if types.kinds[word] is None]
    bad = types.words.isin(unknown) & (types.amount != 0)
    totals = types.amount[bad].groupby(types.words[bad]).sum().head(SHOWN)
    listed = ", ".join(f"{word!r} ({total:,.2f})" for word, total in totals.items())
    flags = " ".join(f'--type "payment={word}"' for word in totals.index)
    table.reject(
        bad,
        types.column,
        "is not a known type of transaction",
        f"The unknown types are {listed}. Say which of {', '.join(TYPES)} each is, as in {flags} "
        f"(in Python, types={{'payment': {totals.index.tolist()!r}}})",
    )


def _signs(
    table: Table, types: Described, kinds: dict[str, Kind], reading: Reading
) -> dict[str, float]:
    """What turns each type's amounts to our signs. A row of the other sign is a reversal."""
    turned = [word for word, kind in kinds.items() if kind.lowers and types.signs[word] > 0]
    paying = [word for word, kind in kinds.items() if kind.measure == "payment" and not kind.lowers]
    if (types.signs[paying] <= 0).all() and types.signs[paying].sum() < 0:
        turned += paying
    if turned:
        reading.warnings.append(
            f"In {table.name}, the signs of {', '.join(map(repr, turned))} are turned, so that "
            "money paid out and reserves set up count as positive."
        )
    return {word: -1.0 if word in turned else 1.0 for word in kinds}


def _say_types(
    table: Table, types: Described, kinds: dict[str, Kind], amount: pd.Series, reading: Reading
) -> None:
    totals, said = amount.groupby(types.words).sum(), []
    for word in sorted(types.used):
        if (kind := kinds[word]).measure == "ignore":
            reading.warnings.append(
                f"Rows of the type {word!r} in {table.name} add up to {totals[word]:,.2f}, and are "
                "in no total."
            )
        else:
            meaning = "recovery" if kind.lowers and kind.measure == "payment" else kind.measure
            said.append(f"{word!r} is {f'{kind.cost} {meaning}'.strip()} ({totals[word]:,.2f})")
    reading.note(table.role, f"in {types.header!r}, {', '.join(said)}.")


def _say_costs(table: Table, rows: pd.DataFrame, reading: Reading) -> None:
    is_expense, is_reserve = rows["cost"] == "expense", rows["measure"] == "reserve"
    paid = rows["amount"].where(rows["measure"] == "payment")
    indemnity, expense = paid[~is_expense].sum(), paid[is_expense].sum()
    say_costs(
        table, f"{indemnity:,.2f} of indemnity and {expense:,.2f} of expense are paid", reading
    )
    if table.costs != "all" and is_reserve.any() and not (is_reserve & is_expense).any():
        reading.warnings.append(
            f"No reserve in {table.name} is marked as expense, so all are taken as indemnity."
        )
