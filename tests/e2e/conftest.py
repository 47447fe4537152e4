from contextlib import ExitStack, closing

import pytest

from tests.support.orthanc import only_loopback


@pytest.fixture
def isolated():
    """An empty network, and a function that has a server closed at the end."""
    with only_loopback(), ExitStack() as stack:
        yield lambda server: stack.enter_context(closing(server))
