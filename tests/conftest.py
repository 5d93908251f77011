import signal
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

import mosaik_rtc

pytest_plugins = ["scenario_folder"]
threadpool_limits(1)
# A shell's background jobs ignore Ctrl-C, and pass that on to the runs that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as failed")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"--no-skips: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and public data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("the reference data is not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def small():
    return mosaik_rtc.load_scenario("demo", {"slots": 1, "slice_s": 30, "generate.households": 8})


@pytest.fixture
def warned(caplog):
    return lambda: [record.getMessage() for record in caplog.records if record.name == "mosaik_rtc"]


@pytest.fixture
def pictures(monkeypatch):
    """The charts that were to be saved, by file. Rendering each would start a browser."""
    saved = {}
    monkeypatch.setattr("mosaik_rtc.report.catalogue.save_figure", lambda figure, file: saved.update({file: figure}))
    return saved
