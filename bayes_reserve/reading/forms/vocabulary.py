"""Every word that the reader knows: in headers, statuses and transaction types.

Case, spacing and punctuation do not matter, so ``thismonth`` also stands for "This Month".
"""

from itertools import product


def _dated(*events: str) -> list[str]:
    forms = ("{} date", "date {}", "date of {}", "{} dt", "{} on")
    return [form.format(event) for event, form in product(events, forms)]


def _numbered(*things: str) -> list[str]:
    forms = ("id", "no", "nr", "nbr", "num", "number", "#", "ref", "reference", "identifier")
    return [f"{thing} {form}" for thing, form in product(things, forms)]


def _totalled(*amounts: str) -> list[str]:
    forms = (
        *("{}", "total {}", "{} total", "{} amount", "amount {}", "{} amt", "{} to date"),
        *("{} loss", "loss {}", "{} losses", "claim {}", "claims {}", "gross {}"),
    )
    return [form.format(amount) for amount, form in product(amounts, forms)]


def _senses(**words: str) -> dict[str, str]:
    return {word: sense for sense, listed in words.items() for word in listed.split()}


USUAL_HEADERS = {
    "claim_id": _numbered("claim", "clm"),
    "accident_date": [
        *_dated("accident", "acc", "loss", "occurrence", "occurred", "incident", "injury"),
        "dol",
    ],
    "report_date": _dated("report", "reported", "reporting", "notification", "notified", "notice"),
    "close_date": _dated(
        *("close", "closed", "closing", "closure", "settlement", "settled"),
        *("finalised", "finalized", "finalisation", "finalization"),
    ),
    "last_transaction_date": _dated("last transaction", "last trans", "last txn", "last activity"),
    "evaluation_date": _dated("evaluation", "eval", "valuation", "as of", "as at", "snapshot"),
    "status": ["claim status", "status code", "current status", "open closed"],
    "paid": [*_totalled("paid"), "cumulative paid", "cum paid", "total payments"],
    "case_reserve": _totalled(
        *("reserve", "reserves", "case reserve", "case reserves", "case estimate"),
        *("outstanding", "outstanding reserve", "outstanding reserves", "os", "os reserve"),
    ),
    "incurred": [*_totalled("incurred"), "case incurred"],
    "date": _dated("transaction", "trans", "txn", "payment", "paid", "booking", "movement"),
    "payment": ["payments", "payment amount", "payment amt", "incremental paid", "loss payment"],
    "policy_id": [*_numbered("policy"), "policy"],
    "start_date": [
        *_dated("start", "inception", "effective", "policy start", "policy effective", "from"),
        *("start", "from", "inception", "period start"),
    ],
    "end_date": [
        *_dated("end", "expiry", "expiration", "policy end", "policy expiration", "to"),
        *("end", "to", "expiry", "period end"),
    ],
    "cancel_date": _dated("cancel", "cancellation", "cancelled", "canceled"),
    "exposure": ["exposures", "earned exposure", "earned exposures", "policy years"],
}
"""Headers that name one of our columns, whatever their cells hold."""

AMOUNT_BESIDE_A_DATE = ("amount", "transaction amount", "paid amount", "amount paid")
"""Beside a transaction's date these are most likely its payment, though they do not say so."""

PREMIUM_HEADERS = (
    *("gross earned premium", "earned premium", "gep", "premium", "gross premium"),
    *("premium amount", "gross written premium", "written premium", "gwp"),
)
"""In a table of exposure, the first of these that it has is the premium."""

HEADER_WORDS = _senses(
    day="date dt dte day on time timestamp datetime",
    month="month mth yearmonth period",
    quarter="quarter qtr",
    half_year="half halfyear semester",
    year="year yr",
    accident="accident acc accdt loss occurrence occurence occurred occ incident injury event "
    "damage doa doi",
    report="report reported rpt rptd rep reporting notification notified notif notice advised "
    "advice received fnol lodged lodgement registered registration intimation intimated made",
    opened="open opened",
    close="close closed clsd cls closing closure settlement settled finalised finalized "
    "finalisation finalization",
    evaluation="evaluation eval valuation val valued asof asat snapshot bordereau bordereaux bdx "
    "extract statement run",
    booking="transaction trans tran txn trn trx payment pmt pay paid booking booked book movement "
    "posting posted post accounting entry process processed check cheque issue issued effective "
    "financial",
    id="id no nr nbr num number # ref reference identifier key ucr",
    claim="claim claims clm file case",
    status="status stat sts state stage",
    flag="flag ind indicator is yn",
    type="type typ code cd kind category class description desc",
    filler="of the first from end ending current",
)
"""The words of other headers. These are taken only where the cells agree."""

MONEY_WORDS = _senses(
    paid="paid pd pay payment payments pmt pmts pymt payout disbursed disbursement disbursements",
    reserve="reserve reserves reserved res resv rsv estimate estimates est provision provisions",
    balance="outstanding os oslr ocr rbns case unpaid remaining future balance bal",
    incurred="incurred inc incd reported",
    recovery="recovery recoveries recovered recov rec rcv salvage subrogation subro "
    "reimbursement reimbursed",
    loss="loss losses claimcost",
    indemnity="indemnity indem ind damages compensation benefit benefits",
    medical="medical med",
    injury="bi bodilyinjury",
    property="propertydamage",
    expense="expense expenses exp alae lae dcc dcce allocated lossadjustmentexpense "
    "lossadjustmentexpenses lossexpense lossexpenses",
    fees="fee fees costs",
    adjuster="adjuster adjusters adjusting",
    expert="expert experts",
    legal="legal defence defense",
    attorney="attorney",
    other="other",
    previous="previous previously prev prior earlier before beforethismonth beforethisperiod "
    "tolastmonth broughtforward bf bfwd opening lastmonth priormonth previousmonth priormonths "
    "previousmonths priorperiod previousperiod priorperiods previousperiods",
    period="thismonth thismth thisperiod thisquarter currentmonth currentperiod currentquarter "
    "month mth monthly period quarter mtd monthtodate",
    change="change changes chg movement movements mvt mvmt delta incremental increment",
    to_date="todate td ptd itd cumulative cum cumul",
    total="total tot",
    amount="amount amt value",
    filler="gross claim claims clm transaction trans txn current closing in of the for during",
)
"""The words of headers of claims money. Each word of a header must be among them."""

UNSURE_MONEY_HEADERS = ("case", "res", "est", "inc", "pd", "os", "reported", "bal", "balance")
"""Alone, these may as well head a number or a code."""

TYPE_WORDS = MONEY_WORDS | _senses(
    paid="settlement cheque check draft eft ach wire bacs",
    change="adjustment adj revision increase up",
    decrease="decrease reduction reduced release released takedown down",
    reversal="void voided reversal reversed cancelled canceled cancellation stop stopped",
    refund="refund reimbursement reimbursed",
    unclear="premium commission reinsurance reinsurer ri ceded pending request requested transfer "
    "ibnr bulk not non",
    filler="partial final interim initial new set manual received receipt thirdparty deductible",
    unknown="future",
)
"""The words of transaction types. Beside "payment" or "reserve", unknown ones do not matter."""

OTHER_MONEY_WORDS = _senses(
    policy="premium limit limits deductible excess retention insured wage wages salary payroll",
    code="id no nr nbr num number # ref reference code zip postcode postal year age days date "
    "phone count flag lat latitude lon lng longitude score rate ratio percent pct %",
)
"""Words that show a header to be of a policy's money, or of numbers that are no money."""

STATUS_WORDS = _senses(
    open="o op open opened active live outstanding r ro reopen reopened",
    closed="c cl close closed reclosed s settled f final finalised finalized closedwithpayment "
    "closedwithoutpayment closednopayment cwp cwop cnp withdrawn declined denied rejected "
    "repudiated",
    unclear="pending awaiting not partly partially part",
)
"""A longer status, such as "Closed - Paid", goes by its first word unless others disagree."""

OTHER_STATUSES = _senses(
    other="policy litigation suit legal subrogation subro salvage recovery payment check cheque "
    "employment employee marital coverage reinsurance fraud account",
)
"""Words that show a header to be of some other status than the claim's."""

YES_OR_NO = _senses(yes="y yes true t 1", no="n no false f 0")

TOTAL_LABELS = "(?:sub-?)?totals?|sum|summe|gesamt|totaal|totale|celkem"
COUNT_LABELS = r"(?:record |row |claim )?count|(?:number|no\.?) of (?:claims|records|rows)"
