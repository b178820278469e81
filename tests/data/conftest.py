import pytest

from jaxepi.fitting.tables import Layout, read_observations


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file and read it, by default its columns `t` and `y`."""

    def save_and_read(content, columns=("y",), time="t", **keys):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_observations(path, columns, Layout(time=time, **keys))

    return save_and_read


@pytest.fixture
def points(read):
    """The (time, y) pairs of a file's only series."""

    def read_points(content, **keys):
        (series,) = read(content, **keys).series
        return list(zip(series.t.tolist(), series.values["y"].tolist(), strict=True))

    return read_points
