"""A few claims, payments and policies whose totals can be seen at a glance."""

import pandas as pd
from helpers import table

import bayes_reserve as br

CLAIMS = table("""
    claim_id,accident_date,report_date,close_date
    A,2019-01-01,2019-01-20,2019-06-01
    B,2019-02-01,2019-03-01,
    C,2019-03-01,2019-03-02,
""")
MOVED = table("""
    claim_id,date,payment,case_reserve
    A,2019-01-20,0,0
    A,2019-02-01,100,400
    A,2019-06-01,500,0
    B,2019-04-01,200,0
    B,2019-09-01,50,0
    B,2019-09-01,0,700
""")
FLAT = table("""
    claim_id,accident_date,report_date,status,case_reserve,line,date,payment
    A,2019-01-10,2019-01-20,closed,0,motor,2019-02-01,100
    A,,,,,,2019-06-01,500
    B,2019-02-01,2019-03-01,open,700,home,2019-04-01,200
    B,2019-02-01,2019-03-01,open,700,home,2019-04-01,200
    C,2019-03-01,2019-03-02,open,30,home,,
""")
POLICIES = table("""
    Policy No,Inception Date,Expiry Date,Cancellation Date,LINE,broker
    P1,2019-01-01,2019-12-31,,motor,x
    P2,2019-01-01,2019-12-31,,motor,y
    P3,2019-07-01,2020-06-30,,motor,x
    P4,2019-01-01,2019-12-31,2019-04-01,home,x
    P5,2019-03-01,2020-02-29,2019-03-01,home,x
    P6,2020-01-01,2020-12-31,,home,x
""")
COUNTS = br.ReserveModel(br.Arrivals(br.Occurrence("constant"), br.Delay("exponential")), None)


def read(claims=CLAIMS, transactions=None, date="2019-12-31", **options):
    return br.read_claims(claims, transactions, valuation_date=date, **options)


def warned(claims):
    return " ".join(claims.audit.warnings)


def plus(frame, *rows):
    return pd.concat([frame, table("\n".join([",".join(frame), *rows]))], ignore_index=True)
