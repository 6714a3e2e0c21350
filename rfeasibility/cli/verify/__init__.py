"""Checking the `expect` entries of a library of problem files."""

from rfeasibility.cli.verify.library import verify
from rfeasibility.cli.verify.records import EntryResult, VerifyResult
from rfeasibility.cli.verify.terminal import table

__all__ = ["EntryResult", "VerifyResult", "table", "verify"]
