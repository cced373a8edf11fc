import io

import pytest

from popfit.tables import read


@pytest.fixture(scope="session")
def parse():
    """Read text or bytes as if they were a file."""

    def parse(content, **options):
        stream = io.BytesIO(content) if isinstance(content, bytes) else io.StringIO(content)
        return read(stream, **options)

    return parse
