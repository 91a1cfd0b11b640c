import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import event_model
import pytest

from bigg import Session, load_config
from bigg.plans import g_run
from bigg.store import Store

STAND_IN = Path(__file__).with_name("campaign_stand_in.py")


@pytest.fixture(scope="session")
def stand_in():
    spec = importlib.util.spec_from_file_location(STAND_IN.stem, STAND_IN)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(autouse=True)
def own_user_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("BIGG_SPOOL", str(tmp_path / "spool"))
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path / "envelopes"))


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


@pytest.fixture
def campaign(stand_in, store):
    return stand_in.Campaign(store)


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    """A store with a real campaign, which tests only read."""
    config = load_config(settings={"schedule.swings": 2, "schedule.dwell": "15min"})
    with Session(config, tmp_path_factory.mktemp("store"), seed=1) as session:
        session.RE(g_run(session.bench, duration="5h"))
    return session.store


@pytest.fixture(scope="session")
def clean(original):
    return original.load("latest")


@pytest.fixture
def folder(original, tmp_path):
    """The run's folder, in a copy of the store that the commands take by default."""
    shutil.copytree(original.root, tmp_path / "bigg-data")
    return next((tmp_path / "bigg-data" / "runs").iterdir())


@pytest.fixture
def start_writing():
    """Start a campaign in another process, and return it once it has reported that many dwells."""
    children = []

    def start(location, dwells, hang=True):
        arguments = [sys.executable, STAND_IN, location, str(dwells * hang)]
        child = subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        children.append(child)
        while int(child.stdout.readline()) < dwells:
            pass
        return child

    yield start
    for child in children:
        with child:
            child.kill()


@pytest.fixture(scope="session")
def rows_named():
    """Check documents against the schemas, and return how many rows of each column they name."""

    def check(documents):
        streams, columns, named = {}, {}, {}
        for name, doc in documents:
            event_model.schema_validators[event_model.DocumentNames(name)].validate(dict(doc))
            if name == "descriptor":
                streams[doc["uid"]] = doc["name"]
            elif name == "stream_resource":
                columns[doc["uid"]] = doc["data_key"].rpartition("-")[2]
            elif name == "stream_datum":
                key = streams[doc["descriptor"]], columns[doc["stream_resource"]]
                assert doc["indices"]["start"] == doc["seq_nums"]["start"] - 1 == named.get(key, 0)
                named[key] = doc["indices"]["stop"]
        return named

    return check
