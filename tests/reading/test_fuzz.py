import pytest

from tests.support.downloads import DOWNLOADS
from tests.support.fuzzing import READERS, fuzz


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 400), marks=pytest.mark.slow)], ids=str)
def test_a_damaged_file_ends_in_a_result_or_a_clear_error(tmp_path, reader, seeds):
    # The downloads share most of their code with the other tables, and `benchmarks` fuzzes them longer.
    seeds = seeds[: len(seeds) // 3] if reader in (*DOWNLOADS, "URDB bulk") else seeds
    _, refused = fuzz(reader, seeds, tmp_path / "damaged")
    assert refused
