import pytest


@pytest.fixture(autouse=True)
def brief_surfaces(monkeypatch):
    monkeypatch.setattr("twinstep.report.surface.SECONDS", 0.4)
