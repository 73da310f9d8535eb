"""The workbench loses no text: neither the user's, nor another editor's."""

import pytest

import mc
from mc_workbench._file import ModelFile
from mc_workbench._snapshot import Snapshot, inside


def test_a_change_made_elsewhere_is_overwritten_only_on_request(tmp_path):
    (path := tmp_path / "m.pepa").write_text("first")
    file = ModelFile(path)
    file.text = "mine"
    path.write_text("other")
    assert not file.save()
    assert (path.read_text(), file.text) == ("other", "mine")
    assert file.save(overwrite=True)
    assert (path.read_text(), file.is_saved) == ("mine", True)


def test_a_draft_outlives_the_workbench_and_remembers_what_it_changed(tmp_path):
    (path := tmp_path / "m.pepa").write_text("first")
    file = ModelFile(path)
    file.text = "mine"
    file.keep_draft()
    path.write_text("other")
    again = ModelFile(path)
    assert again.text == "mine"
    assert not again.save()
    again.revert()
    assert (again.text, list(tmp_path.iterdir())) == ("other", [path])


def test_a_new_file_does_not_replace_one_that_has_appeared(tmp_path):
    file = ModelFile(path := tmp_path / "m.pepa", "example")
    path.write_text("other")
    assert not file.save()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_line_ends_are_kept_and_an_unchanged_file_is_not_written(encoding, tmp_path):
    (path := tmp_path / "m.pepa").write_bytes(data := "// café\r\nP\r\n".encode(encoding))
    file = ModelFile(path)
    assert file.save()
    assert path.read_bytes() == file.data == data
    file.text += "Q\n"
    assert file.save()
    assert path.read_bytes() == "// café\r\nP\r\nQ\r\n".encode()


def test_a_file_that_is_shown_in_part_is_never_written(tmp_path):
    (path := tmp_path / "m.pepa").write_text(text := "// long\n" * 300_000)
    file = ModelFile(path)
    assert not file.is_editable
    assert file.save(overwrite=True)
    assert path.read_text() == text == file.data.decode()


def test_no_name_leads_out_of_the_folder(tmp_path):
    (folder := tmp_path / "models").mkdir()
    (tmp_path / "secret.json").write_text("{}")
    (folder / "law.json").symlink_to(tmp_path / "secret.json")
    for name in ("../secret.json", str(tmp_path / "secret.json"), "..", "", "law.json", "a\0b"):
        with pytest.raises(mc.InputError, match="not a file in the model's folder"):
            inside(folder, name)
    source = Snapshot(folder / "m.gspn", b'place A=1; transition t : A -> fit("law.json");').source()
    with pytest.raises(mc.InputError, match="not a file in the model's folder"):
        mc.load(source)
