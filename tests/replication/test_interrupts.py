"""Ctrl-C while a thread is within XLA, which cannot be interrupted."""

import signal
import subprocess

import pytest

from tests.support import python_process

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
        for _ in range(4):
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.5)
            process.send_signal(signal.SIGINT)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.5)
        assert (process.communicate()[0], process.returncode) == ("caught\nended\n", 0)
