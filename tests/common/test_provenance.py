"""`provenance.is_users` tells a user's own source files from those of an installed library."""

from beam_env.common import provenance


def written(file, text=""):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text)
    return str(file)


def test_a_file_that_an_installer_recorded_is_a_librarys_wherever_it_lies(tmp_path):
    record = 'radio/core/fft.py,sha256=abc,10\r\n"a,b.py",,\r\n\r\n'
    written(tmp_path / "radio-1.0.dist-info" / "RECORD", record)
    assert not provenance.is_users(written(tmp_path / "radio" / "core" / "fft.py"))
    assert not provenance.is_users(written(tmp_path / "a,b.py"))
    assert provenance.is_users(written(tmp_path / "my_agent.py"))
    assert provenance.is_users(written(tmp_path / "mine" / "radio" / "core" / "fft.py"))


def test_the_source_of_an_editable_install_stays_the_users(tmp_path):
    written(tmp_path / "mine.egg-info" / "SOURCES.txt", "mine/agent.py\n")
    written(tmp_path / "mine-1.0.dist-info" / "RECORD", "__editable__.mine-1.0.pth,,\n")
    assert provenance.is_users(written(tmp_path / "mine" / "agent.py"))
