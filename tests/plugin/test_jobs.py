import threading
import time

import pytest

from napari_bispectrum.plugin.jobs import Runner


@pytest.fixture
def heard():
    return []


@pytest.fixture
def runner(qapp, heard):
    return Runner(heard.append, lambda: heard.append("end"))


def test_the_last_message_arrives_on_the_interface_thread_and_a_flood_does_not(runner, heard, until):
    def note(number):
        heard.append((number, threading.current_thread()))

    runner.start(lambda job: [job.send(note, number) for number in range(10_000)])
    until(lambda: not runner.is_busy)
    assert heard[-2:] == [(9999, threading.main_thread()), "end"] and len(heard) < 100


def test_a_new_job_silences_and_stops_the_old(runner, heard, until, workers):
    began = threading.Event()

    def forever(job):
        while True:
            job.send(heard.append, "old")
            began.set()
            time.sleep(0.001)

    runner.start(forever)
    assert began.wait(30)
    runner.start(lambda job: job.send(heard.append, "new"))
    until(lambda: not runner.is_busy and not workers())
    assert heard == ["new", "end"]


@pytest.mark.parametrize("in_handler", [False, True])
def test_a_runtime_error_is_reported(runner, heard, until, in_handler):
    error = RuntimeError("clouds")

    def fail(*_):
        raise error

    runner.start((lambda job: job.send(fail)) if in_handler else fail)
    until(lambda: not runner.is_busy)
    assert heard == [error, "end"]
