"""Limits that options and stored files share."""

from harqsim.base.errors import InputError

MAX_LEVELS = 1024
MAX_MEASURED_ROUNDS = 16
MAX_RATE = 1e6
MAX_COUNT = 10**15
MAX_SEED = 2**63 - 1
MAX_CODED_BITS = 2**21
MAX_TABLES = 500


def check_batch_size(tables: int) -> None:
    if tables > MAX_TABLES:
        raise InputError(f"The batch has {tables:,} tables, and the limit is {MAX_TABLES}. Split it.")
