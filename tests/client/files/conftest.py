import pytest

import queuecast


@pytest.fixture
def saved(tmp_path):
    """Saves text as UTF-8, or bytes as they are, and gives the path."""

    def save(content, name="model.yaml"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def refusal(saved):
    """The message that a file is refused with, without the folder."""

    def refuse(content, name="model.yaml", read=queuecast.load):
        path = saved(content, name)
        with pytest.raises(queuecast.ModelFileError) as caught:
            read(path)
        return str(caught.value).replace(str(path), name)

    return refuse
