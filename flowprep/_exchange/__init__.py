"""Flows to and from other tools' formats."""
