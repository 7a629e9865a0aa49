"""`msm init -o` writes the draft without a shell's redirection."""

from pathlib import Path

DATA = "id,time,state,größe\n1,0,1,2\n1,1,2,2\n2,0,1,3\n2,2,1,3\n"


def test_the_file_holds_what_would_be_printed(msm):
    Path("data.csv").write_text(DATA, encoding="utf-8")
    written = msm("init", "data.csv", "-o", "specs/draft.yaml")
    assert written.out == ""
    assert "draft.yaml" in written.err
    assert Path("specs/draft.yaml").read_text(encoding="utf-8") == msm("init", "data.csv").out


def test_a_draft_replaces_no_file(msm):
    Path("data.csv").write_text(DATA, encoding="utf-8")
    assert "data.csv exists" in msm("init", "data.csv", "-o", "data.csv", status=2).err
    assert Path("data.csv").read_text(encoding="utf-8") == DATA
