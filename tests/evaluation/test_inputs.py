"""What a user gives to a command, and what a report gives back to paste."""

import errno
import shlex
import sys
import tempfile

import pytest
from typer.testing import CliRunner

import evaluation
from evaluation.cli import app
from evaluation.studies.driving.render_command import quoted


def test_an_empty_study_file_is_refused(tmp_path):
    (tmp_path / "study.toml").write_text("# To be written\n")
    result = CliRunner().invoke(app, ["compare", "--study", str(tmp_path / "study.toml")])
    assert "sets nothing" in str(result.exception)


@pytest.mark.parametrize(
    "call",
    [
        lambda folder: evaluation.compare("imm", out=folder / "run"),
        lambda folder: evaluation.train("kalman-rnn", out=folder / "deeper" / "a.safetensors"),
        lambda folder: evaluation.render("imm", out=folder / "a.png"),
    ],
    ids=["compare", "train", "render"],
)
def test_a_place_that_cannot_be_written_is_named_before_any_work(call, tmp_path, monkeypatch):
    # Permissions do not bind the superuser, as whom tests often run.
    def refuse(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    with pytest.raises(OSError, match=r"Cannot write to .*Read-only file system\. Choose another place"):
        call(tmp_path)


def test_a_word_of_a_command_is_quoted_as_every_shell_reads_it(monkeypatch):
    assert quoted("--sensor=camera+range_m=60") == "--sensor=camera+range_m=60"
    assert quoted(r"--data=C:\My data\Tom's.csv") == '"--data=C:\\My data\\Tom\'s.csv"'
    assert quoted("--columns=id=a,t=b") == '"--columns=id=a,t=b"'
    for word in ("a b", "$(x)", "`x`", 'a"b', "a\\", "a\\\\b", "a&b", "it's $1"):
        assert shlex.split(quoted(word)) == [word]
    assert quoted("$(x)") == "'$(x)'"
    monkeypatch.setattr(sys, "platform", "win32")
    assert quoted("it's $1") == "'it''s $1'"
