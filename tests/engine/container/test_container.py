import pytest

import gramserve
from gramserve import ModelFileError
from tests.support import build


@pytest.fixture
def path(tmp_path, main_store):
    return build(tmp_path, ["a b c", "b c d"], order=2, **main_store)


def test_a_change_to_any_byte_or_to_the_length_is_refused_by_name(path):
    whole = path.read_bytes()
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :])
        with pytest.raises(ModelFileError, match=r"model\.gslm"):
            gramserve.load(path)
    for size in range(1, len(whole), 7):
        path.write_bytes(whole[:size])
        with pytest.raises(ModelFileError, match=r"model\.gslm is truncated"):
            gramserve.load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: b"", "is empty"),
        (lambda data: b"\\data\\\n" * 50, "not a gramserve model.*gramserve build"),
        (lambda data: data[:8] + b"\x02" + data[9:], "version 2.*Upgrade"),
        (lambda data: data + b"\n", "1 bytes follow its end"),
        (lambda data: data[:70] + b"!" + data[71:], "section 'vocabulary.text' fails its checksum"),
    ],
)
def test_each_fault_has_its_own_message(path, change, message):
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(ModelFileError, match=message):
        gramserve.load(path)


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(ModelFileError, match="No such file"):
        gramserve.load(tmp_path / "absent.gslm")
    with pytest.raises(ModelFileError, match="is a folder"):
        gramserve.load(tmp_path)


def test_an_open_model_outlives_a_rebuild_of_its_file(tmp_path, path):
    model = gramserve.load(path)
    assert build(tmp_path, ["x"]) == path
    assert (model.count(["b c"])[0], gramserve.load(path).count(["b c"])[0]) == (2, 0)
    assert sorted(entry.name for entry in tmp_path.iterdir()) == ["model.gslm", "model.input"]
