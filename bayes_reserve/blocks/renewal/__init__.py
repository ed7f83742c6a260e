"""Competing waiting times between a claim's payments, as in section 2.3 of the Czech thesis.

`events` turns a ledger into waits, `wait_hazards` gives their hazards, `waits` their likelihood,
and `simulator` the future. The bibliography describes the thesis.
"""
