"""`msm init` is usually sent to a file, where nobody sees the draft's own comments."""

from pathlib import Path


def test_only_an_unfinished_draft_is_announced(msm):
    Path("unclear.csv").write_text("id,a,b\n1,2.5,7.1\n2,3.5,1.2\n3,1.5,4.4\n", encoding="utf-8")
    unclear = msm("init", "unclear.csv")
    assert "FILL_IN" in unclear.out
    assert "unfinished" in unclear.err
    Path("clear.csv").write_text("id,time,state\n1,0,1\n1,1,2\n2,0,1\n2,1,1\n", encoding="utf-8")
    assert msm("init", "clear.csv").err == ""
