import pytest

import cosim


@pytest.fixture
def read(tmp_path):
    def call(text, *arguments, **settings):
        (tmp_path / "f.csv").write_text(text, "utf-8")
        return cosim.read_series(tmp_path / "f.csv", *arguments, **settings)

    return call
