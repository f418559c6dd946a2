import pytest

from tests.support.api import running_api


@pytest.fixture
async def api(bus):
    """A served API with the site `elm`, of two homes, that has had no tick yet."""
    async with running_api(bus) as api:
        await api.put_site()
        yield api
