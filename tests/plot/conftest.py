import pytest
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    """Axes that pyplot does not know. They are rendered after the test, which must not raise."""
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()


@pytest.fixture
def drawn(ax):
    """Finds the one artist with a given id or label."""

    def find(name):
        (found,) = [a for a in ax.get_children() if name in (a.get_gid(), a.get_label())]
        return found

    return find
