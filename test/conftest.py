import os
from pathlib import Path

import pytest
from hypothesis import settings

EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 50))  # Thousands make a fuzz run.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=EXAMPLES, database=None
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    beside_checkout = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("LIDARTAG_DATA", beside_checkout))
    if not folder.is_dir():
        pytest.skip(f"no recordings in {folder}; set LIDARTAG_DATA")
    return folder
