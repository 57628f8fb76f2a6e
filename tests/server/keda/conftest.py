import pytest

from tests.server.keda.peers import API, fake_prometheus


@pytest.fixture(scope="module")
def prometheus():
    with fake_prometheus() as fake:
        yield fake


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    (folder / "api.yaml").write_text(API)
    return folder
