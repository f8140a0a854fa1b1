"""Progress bars appear on a terminal, and nowhere else."""

import io
import sys
import threading

import pytest

from blochtorrey import solve
from blochtorrey.model.examples import example
from blochtorrey.runtime import progress


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.is_terminal, self.has_bar = is_terminal, threading.Event()

    def isatty(self):
        return self.is_terminal

    def write(self, text):
        if "%|" in text and " 0%" not in text:
            self.has_bar.set()
        return super().write(text)


def shown(monkeypatch, work, is_terminal=True, delay=0.002):
    """`work` gets a function that waits until the bar has moved."""
    screen = Screen(is_terminal)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", screen)
        patch.setattr(progress, "DELAY", delay)
        patch.setattr(progress, "_REDRAW", 0.001)
        work(lambda: screen.has_bar.wait(60))
    return screen.getvalue()


def test_a_solve_has_a_bar_that_is_wiped_at_the_end(monkeypatch):
    def work(wait):
        def source(x, t):
            return x * (wait() if 0.7 < t.min() < t.max() < 0.95 else 1)

        solve(example("1", source=source), 4, 20, {"window": 4})

    text = shown(monkeypatch, work)
    assert "solving:" in text
    assert not text.rstrip("\r").rpartition("\r")[2].strip()


def test_a_study_has_one_bar(monkeypatch):
    def work(wait):
        for name in progress.with_progress("ab", str):
            solve(example("1"), 4, 4)
            assert name == "a" or wait()

    text = shown(monkeypatch, work)
    assert "[2/2] b" in text
    assert "solving" not in text


@pytest.mark.parametrize(
    ("options", "how"),
    [({"ksp_monitor": True}, {}), ({}, {"is_terminal": False}), ({}, {"delay": 1e6})],
)
def test_no_bar_beside_monitors_in_a_pipe_or_early(monkeypatch, options, how):
    text = shown(monkeypatch, lambda _: solve(example("1"), 8, 99, {**options, "window": 2}), **how)
    assert not text.strip()
