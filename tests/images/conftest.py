import logging

import pytest
from numpy.testing import assert_array_equal

from imgtest import read
from tests.helpers import codes


@pytest.fixture
def path(tmp_path):
    """Without an extension, and with logging off: nothing may depend on either."""
    logging.disable()
    yield tmp_path / "run"
    logging.disable(logging.NOTSET)


def assert_read(path, pixels, *warnings, **options):
    image = read(path, **options)
    assert_array_equal(image.pixels.squeeze(), pixels.squeeze(), strict=True)
    assert codes(image) == list(warnings)
