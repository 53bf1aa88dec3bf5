import pytest

from .releases import RELEASES, NoHistory, built


@pytest.fixture(scope="session", params=RELEASES)
def release(request):
    try:
        return built(request.param)
    except NoHistory as reason:
        pytest.skip(str(reason))
