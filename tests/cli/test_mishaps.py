"""What can happen to any command: a mistyped name, a closed pipe, a full disk, Ctrl-C, no cache."""

import os
import subprocess
import sys

import pytest

from tests.servers import free_port

# Buffered, as for a user: a short output is then written only at the end.
USUAL = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
SHORT_AND_LONG = ["alert", "line-file"]


def python(*args, stdout=subprocess.PIPE, **environment):
    return subprocess.run(
        [sys.executable, *map(str, args)],
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
        env=USUAL | environment,
    )


def test_a_mistyped_command_gets_the_nearest(mowd):
    assert 'did you mean "check"?' in mowd("chek", "line.toml", code=2).stderr


@pytest.mark.parametrize("name", SHORT_AND_LONG)
def test_a_closed_pipe_ends_it_quietly(name):
    reader, writer = os.pipe()
    os.close(reader)
    done = python("-m", "mowd", "schema", name, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, "")


@pytest.mark.parametrize("name", SHORT_AND_LONG)
def test_a_full_disk_is_reported(name):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = python("-m", "mowd", "schema", name, stdout=full)
    assert (done.returncode, done.stderr) == (2, "mowd: the output does not fit on its disk\n")


def test_ctrl_c_during_the_first_imports_ends_it_quietly(tmp_path):
    (tmp_path / "typer.py").write_text("raise KeyboardInterrupt")
    done = python("-m", "mowd", "--help", PYTHONPATH=str(tmp_path))
    assert (done.returncode, done.stderr) == (130, "")


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    # A file in a folder's place stops root too, as permissions would not.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    script = tmp_path / "kernels.py"
    script.write_text(
        "from mowd_models._jit import kernel, lean_kernel\n"
        "def double(x): return 2 * x\n"
        "print(kernel(double)(2), lean_kernel(double)(3))\n"
    )
    done = python(script, NUMBA_CACHE_DIR=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert done.stdout == "4 6\n", done.stderr
    assert done.stderr.count("set NUMBA_CACHE_DIR") == 1


@pytest.mark.parametrize(
    "words",
    [
        "export line.toml -o line.toml",
        "export --state-dir . -o mowd.db",
        "record line.toml --duration 1s -o line.toml",
        "fit line.toml log.jsonl -o log.jsonl",
        "simulate line.toml -o line.toml",
    ],
)
def test_an_output_does_not_replace_an_input(mowd, tmp_path, words):
    text = '[line]\nname = "t"\n[[machine]]\nname = "M"\ncycle_time = 9\n'
    text += f'[mqtt]\nurl = "mqtt://127.0.0.1:{free_port()}"\n'
    for name in ("line.toml", "mowd.db", "log.jsonl"):
        (tmp_path / name).write_text(text)
    assert "would overwrite" in mowd(*words.split(), code=2, cwd=tmp_path).stderr
    assert {path.read_text() for path in tmp_path.iterdir()} == {text}


def test_an_empty_line_file_is_told_its_tables(mowd, tmp_path):
    (tmp_path / "line.toml").touch()
    said = mowd("check", tmp_path / "line.toml", code=2).stderr
    assert "add a [line] table" in said and "add a [[machine]] table" in said
