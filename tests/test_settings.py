import pytest

from imgtest.settings import Settings


@pytest.mark.parametrize("off", [{"scan": False}, {"paper": True}])
def test_the_options_of_a_scan_that_is_off_are_named(off):
    (notice,) = Settings(min_size=5, scan_level=0.001, scan_tolerance=2, **off).notices()
    assert "--min-size and --scan-level and --scan-tolerance" in notice.message
    assert not Settings(**off).notices() + Settings(scan_level=0.1, max_noise=9, **off).notices()
