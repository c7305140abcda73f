"""Ctrl-C while a thread is within XLA, which cannot be interrupted."""

import signal
import subprocess
import threading

import pytest

from aeajax.replication.engine import threads
from tests.support import python_process, wait_until

INTERRUPTED = """
import signal, sys, time, jax, aeajax.cli
signal.signal(signal.SIGINT, signal.default_int_handler)
from aeajax.replication.engine import blocks
def busy(*arguments):
    print("busy", flush=True)
    program = jax.jit(lambda x: jax.lax.fori_loop(0, 10**5, lambda _, x: jax.numpy.sin(x), x))
    while not sys.stdin.closed and not __import__("select").select([sys.stdin], [], [], 0)[0]:
        program(jax.numpy.ones(10)).block_until_ready()
    print("ended", flush=True)
blocks.compiled_for = busy
"""


def test_a_thread_counts_as_busy_when_ctrl_c_comes_as_it_starts(monkeypatch):
    """On a loaded machine the new thread is at work before `submit` has returned."""
    began, may_end = threading.Event(), threading.Event()
    start = threading.Thread.start

    def start_and_be_interrupted(thread):
        start(thread)
        began.wait()
        raise KeyboardInterrupt

    monkeypatch.setattr(threading.Thread, "start", start_and_be_interrupted)
    try:
        with pytest.raises(KeyboardInterrupt), threads.Threads(1) as pool:
            pool.submit(lambda: (began.set(), may_end.wait()))
        assert threads.are_busy()
    finally:
        may_end.set()
    wait_until(lambda: not threads.are_busy())


@pytest.mark.slow
def test_ctrl_c_is_acknowledged_while_xla_is_at_work():
    """The stand-in for a long compilation ends only once its input is closed."""
    code = INTERRUPTED + "aeajax.cli.main(['compare', 'G1', '--policy', 'equal'])"
    with python_process("-c", code, **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)) as process:
        assert process.stdout.readline() == "busy\n"
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert process.stderr.read() == "Interrupted. With --out, a run can resume.\n"


@pytest.mark.slow
def test_a_script_outlasts_more_ctrl_c_until_xla_is_done():
    code = """
try:
    aeajax.compare(aeajax.instance("G1").problem, "equal", 100)
except KeyboardInterrupt:
    print("caught", flush=True)
"""
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with python_process("-c", INTERRUPTED + code, **streams) as process:
        assert process.stdout.readline() == "busy\n"
        process.send_signal(signal.SIGINT)
        assert process.stdout.readline() == "caught\n"
        for _ in range(4):
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.5)
            process.send_signal(signal.SIGINT)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.5)
        assert (process.communicate()[0], process.returncode) == ("ended\n", 0)
