"""A terminal gets a bar, a log gets it now and then, and quick work shows nothing."""

import multiprocessing
import sys

import pytest
from helpers import make_epochs

from erpfast import measure
from erpfast._core import progress


@pytest.fixture
def shown(rng, capsys):
    def run():
        measure(make_epochs(rng), (0.1, 0.3), picks="Ch1", denoiser="easa", n_boot=3)
        return capsys.readouterr().err

    return run


@pytest.fixture
def without_delay(monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_A_BAR", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LOG_LINES", 0)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_quick_work_shows_nothing(shown, monkeypatch, is_terminal):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_A_BAR", progress._SECONDS_BETWEEN_LOG_LINES)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    assert shown() == ""


@pytest.mark.usefixtures("without_delay")
def test_a_terminal_gets_a_bar(shown, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    text = shown()
    assert "\rBootstrapping" in text
    assert "0/3" in text


@pytest.mark.usefixtures("without_delay")
def test_a_log_gets_updates_too(shown):
    assert "3/3" in shown()


@pytest.mark.usefixtures("without_delay")
def test_a_worker_shows_nothing(shown, monkeypatch):
    monkeypatch.setattr(multiprocessing, "parent_process", object)
    assert shown() == ""
