import pytest

from tests.support.browser import chromium, find_chromium


@pytest.fixture(scope="session")
def chromium_path():
    return find_chromium()


@pytest.fixture
async def browser(chromium_path):
    """Name it after the server's fixture, so that it closes first and sees no broken connection."""
    async with chromium(chromium_path) as browser:
        yield browser
