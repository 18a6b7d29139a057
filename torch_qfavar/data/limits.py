"""How much input is accepted. The limits lie well above real use, and keep reading under 2 GB."""

from torch_qfavar.errors import InputError

MAX_FILE_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 50_000_000
MAX_FILES = 1_000  # that a pattern matches
MAX_ROWS = 2_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 10_000_000
MAX_OBSERVATIONS = 200_000  # in SDMX-ML or SDMX-JSON, where each becomes an object
MAX_SERIES = 20_000
MAX_PERIODS = 12_000
MAX_DAYS = 100_000
# Periods × series, or periods × indicators × countries, with the gaps counted.
MAX_VALUES = 20_000_000


def check(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(
            f"There are more {things} than the limit of {limit:,}. Keep only the data that you "
            "need."
        )
