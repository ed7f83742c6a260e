"""Writing a clean table as people, databases and spreadsheets do."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import xlsxwriter

AMOUNTS = ("paid", "incurred", "payment", "case_reserve", "exposure")
HEADERS = {
    "claim_id": ["Claim No", "CLAIM NUMBER", "ClaimID", "Claim #"],
    "accident_date": ["Date of Loss", "Loss Date", "ACCIDENT_DATE", "occurrence-date"],
    "report_date": ["Reported Date", "Date Reported", "Notification Date"],
    "close_date": ["Date Closed", "Settlement Date", " Close Date "],
    "evaluation_date": ["Valuation Date", "As of Date"],
    "status": ["Claim Status", "STATUS"],
    "paid": ["Paid Loss", "Total Paid", "Paid ($)"],
    "incurred": ["Incurred Loss", "Total Incurred"],
    "case_reserve": ["Outstanding Reserve", "O/S Reserve", "Case Reserve"],
    "date": ["Transaction Date", "Payment Date"],
    "payment": ["Payment Amount", "PAYMENT"],
}
DATES = {
    "iso": "%Y-%m-%d",
    "compact": "%Y%m%d",
    "slashed": "%Y/%m/%d",
    "named": "%d %b %Y",
    "named, short year": "%d-%b-%y",
    "named in full": "%A, %B %d, %Y",
    "sas": "%d%b%Y:00:00:00",
    "zoned": "%Y-%m-%dT23:30:00-08:00",
    "serial": None,
}
DAY_FIRST = ["%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y 14:05"]
MONTH_FIRST = ["%m/%d/%Y", "%m/%d/%Y 11:59:00 PM"]
NUMBERS = {  # thousands, decimal mark, positive, negative, zero
    "plain": ("", ".", "{}", "-{}", "0"),
    "dollars": (",", ".", "${}", "(${})", "$ -"),
    "accounts": (",", ".", "{} ", "({})", "-"),
    "german": (".", ",", "{} €", "{}- €", "0,00 €"),
    "french": ("\u00a0", ",", "{}", "-{}", "0"),
    "swiss": ("'", ".", "CHF {}", "CHF -{}", "-"),
}
STATUSES = [("Open", "Closed"), ("O", "C"), ("Re-opened", "Settled"), ("OPEN", "CLOSED")]


def pick(rng, options):
    options = list(options)
    return options[rng.integers(len(options))]


def as_dates(values, form):
    if form is None:
        return (values - pd.Timestamp("1899-12-30")).dt.days.astype("Int64").astype("string")
    return values.dt.strftime(form)


def as_amounts(values, style):
    thousands, mark, positive, negative, zero = NUMBERS[style]
    marks = str.maketrans({",": thousands, ".": mark})

    def write(value):
        digits = f"{abs(value):,.2f}".translate(marks)
        return (
            zero if round(value, 2) == 0 else (positive if value > 0 else negative).format(digits)
        )

    return values.map(write, na_action="ignore")


def write_text(path, rows, separator=",", encoding="utf-8", line_end="\n"):
    text = io.StringIO(newline="")
    csv.writer(text, delimiter=separator, lineterminator=line_end).writerows(rows)
    path.write_bytes(text.getvalue().encode(encoding))
    return path


def write_workbook(path, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as workbook:
        for name, rows in sheets.items():
            sheet = workbook.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


def rows_of(frame):
    return [list(frame), *frame.astype(object).where(frame.notna(), "").to_numpy().tolist()]


def in_a_random_form(frame, path, rng):
    """Write the table to `path`, with every aspect of its form drawn at random."""
    kind = pick(rng, ["text", "text", "text", "workbook", "parquet"])
    is_typed = kind != "text" and rng.random() < 0.5
    frame = frame.reset_index(drop=True)
    amounts = [column for column in frame if column in AMOUNTS]
    has_total = kind != "parquet" and amounts and rng.random() < 0.5
    if has_total:
        frame.loc[len(frame), amounts] = frame[amounts].sum()
    if "status" in frame:
        frame["status"] = frame["status"].map(
            dict(zip(("open", "closed"), pick(rng, STATUSES), strict=True))
        )
    if not is_typed:
        style, forms = (
            pick(rng, NUMBERS),
            [*DATES.values(), *3 * pick(rng, [DAY_FIRST, MONTH_FIRST])],
        )
        for column in amounts:
            frame[column] = as_amounts(frame[column], style)
        for column in frame.filter(regex="date$"):
            frame[column] = as_dates(frame[column], pick(rng, forms))
        if "close_date" in frame:
            frame["close_date"] = frame["close_date"].mask(
                frame["close_date"].isna() & frame["claim_id"].notna(),
                pick(rng, ["", "9999-12-31", "NULL"]),
            )
    frame = frame[rng.permutation(frame.columns)]
    label = next(at for at, column in enumerate(frame) if column not in amounts)
    frame = frame.rename(columns=lambda column: pick(rng, HEADERS.get(column, [column])))
    if kind == "parquet":
        frame.to_parquet(path)
        return path

    rows = rows_of(frame)
    if has_total and label == 0:
        rows[-1][0] = "Total"
    rows.insert(rng.integers(1, len(rows)), pick(rng, [[], [""] * frame.shape[1]]))
    if rng.random() < 0.5:
        rows = [row and ["", *row, ""] for row in rows]
    rows = (
        pick(rng, [[], [["Claims, all lines"], []], [["Status", "all"], ["Run", "1/2/25"]]]) + rows
    )
    if kind == "workbook":
        return write_workbook(path, Notes=[["Nothing", "here"]], Data=rows)
    encoding = pick(rng, ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    write_text(path, rows, pick(rng, ",;\t"), encoding, pick(rng, ["\n", "\r\n", "\r"]))
    if rng.random() < 0.2:
        path.write_bytes(gzip.compress(path.read_bytes()))
    return path


def shuffled(frame, rng):
    return frame.iloc[rng.permutation(len(frame))]


def totals(claims):
    """Every figure of the audit."""
    figures = claims.audit.to_dict()
    figures = {name: v for name, v in figures.items() if not isinstance(v, list)}
    return {name: np.round(v, 4) if isinstance(v, float) else v for name, v in figures.items()}
