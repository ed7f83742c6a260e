"""Competing waiting times between a claim's events."""
