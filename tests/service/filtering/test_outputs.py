"""What the filter leaves on disk: after inputs have gone, a kill, a full disk or a huge line."""

import codecs
import os
import signal
import subprocess
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gramserve
from gramserve.io.formats.plain import with_cells
from tests.support import GRAMSERVE, eventually, run

MAX_LINE = 1 << 24


def listing(folder):
    found = (path.relative_to(folder).as_posix() for path in Path(folder).rglob("*"))
    return sorted(name for name in found if not name.startswith(".gramserve-filter"))


def write(**files):
    for name, text in files.items():
        (path := Path(name.replace("_", "/"))).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


@pytest.mark.parametrize("options", [{}, {"keep": 1}])
def test_the_outputs_of_inputs_that_have_gone_are_removed_and_no_other_file(filtered, options):
    write(in_a="w1\n", in_deep_b="w2\n", in_c="w3\n", in_d="w4\n", other_e="w5\n", out_mine="")
    filtered(["in"], **options)
    filtered(["other"], **options)
    assert "out also holds 4 outputs of earlier runs" in filtered.said
    Path("in/deep/b").rename("in/b")
    write(out_d="edited since\n")
    for name in ("in/c", "in/d", "other/e"):
        Path(name).unlink()
    filtered(["in"], **options)
    assert listing("out") == ["a", "b", "d", "e", "mine"]
    assert "Removed 2 outputs whose input is gone" in filtered.said
    assert "out also holds 2 outputs of earlier runs" in filtered.said


def test_an_output_is_still_known_after_a_run_that_failed_on_its_input(filtered):
    write(in_a="w1\n", in_b="w2\n")
    filtered(["in"])
    Path("in/b").write_bytes(b"caf\xe9\n")
    with pytest.raises(gramserve.InputError):
        filtered(["in"])
    Path("in/b").unlink()
    filtered(["in"])
    assert listing("out") == ["a"]


def test_files_that_are_named_one_by_one_add_up_in_a_folder(filtered):
    for name in "ab":
        write(**{name: "w1\n"})
        filtered([name], "out/")
        Path(name).unlink()
    assert listing("out") == ["a", "b"]


LONG = "w1 " * (MAX_LINE // 3 + 1)
TOO_LONG = {
    "text": ("w1 w2\n", LONG),
    "JSON": ('{"text": "w1 w2"}\n', f'{{"text": "{LONG}"}}'),
    "CSV": ("id,text\n1,w1 w2 w3\n2,w1 w8\n", f'3,"{LONG}"'),
    "a cell that it opens": ("id,text\n1,w1 w2 w3\n2,w1 w8\n", f'3,"{LONG}\n4,w1"'),
    "a cell that it closes": ("id,text\n1,w1 w2 w3\n2,w1 w8\n", f'3,"w1\n{LONG}"'),
}


@pytest.mark.parametrize("kind", TOO_LONG)
def test_a_record_with_a_line_over_the_limit_is_set_aside(filtered, kind):
    sound, long = TOO_LONG[kind]
    last = sound.splitlines(keepends=True)[-1]
    expected, data = filtered(sound + last), f"{sound}{long}\n{last}{long}"
    with pytest.raises(gramserve.InputError, match="the line is over 16,777,216 bytes"):
        filtered(data)
    assert filtered(data, rejects="bad", keep=1) == expected
    is_whole = Path("bad").read_text() == f"{long}\n" * 2  # pytest would compare them line by line
    assert is_whole and "Set 2 bad records aside" in filtered.said


@pytest.mark.parametrize("kind", ["text", "JSON"])
def test_the_first_line_may_be_the_one_over_the_limit(filtered, kind):
    sound, long = TOO_LONG[kind]
    assert filtered(f"{long}\n{sound}", rejects="bad") == filtered(sound)


@pytest.mark.parametrize("start", ["w1\n", '{"text": "w1"}\n', "id,text\n1,w1 w2\n2,w1 w8\n"])
def test_short_lines_take_no_more_memory_than_long_ones(filtered, start):
    filtered(start)
    tracemalloc.start()
    try:
        filtered(start + "\n" * 400_000, threads=1, max_perplexity=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 25e6


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16"])
def test_a_table_keeps_its_byte_order_mark(filtered, codec):
    table = "id,text\r\n1,w1 w2 café\r\n2,w1 w8\r\n"
    assert filtered(table.encode(codec)) == codecs.BOM_UTF8 + filtered(table)
    assert filtered(table).startswith(b"id,text,perplexity")


@pytest.mark.parametrize("output", ["out.txt", "out.txt.gz", "out/"])
def test_a_full_disk_is_named(tmp_path, model_path, held_out, output):
    (tmp_path / "in.txt").write_text("\n".join(held_out[:-1]).replace("w", "unknown"))
    small_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000))"
    arguments = "filter", model_path, "in.txt", "-o", output
    message = run(*arguments, prelude=small_disk, status=1, cwd=tmp_path)
    assert output in message.partition("Cannot write ")[2] and "Make room there" in message
    assert not list(tmp_path.rglob("*.partial"))


def test_a_rerun_removes_what_a_killed_run_left_and_spares_a_running_ones(tmp_path, model_path):
    (tmp_path / "tmp").mkdir()
    options = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path / "tmp")}}
    arguments = ["filter", str(model_path), "-", "-o", "out.txt"]
    with subprocess.Popen([*GRAMSERVE, *arguments], stdin=subprocess.PIPE, **options) as first:
        try:
            eventually(lambda: len(list(tmp_path.rglob("*.partial"))) >= 2, 120)
            eventually(lambda: list(tmp_path.rglob(".0.scores.*")))
            running = set(tmp_path.rglob("*.partial"))
            run(*arguments, stdin=b"w1\n", **options)
            assert set(tmp_path.rglob("*.partial")) == running
        finally:
            first.send_signal(signal.SIGKILL)
    run(*arguments, stdin=b"w1\n", **options)
    assert listing(tmp_path) == ["out.txt", "tmp"]


@given(st.lists(st.floats() | st.floats(1e-6, 1e18), max_size=4))
def test_a_figure_is_written_as_python_writes_it(figures):
    written = with_cells([b"text"] * len(figures), {"perplexity": figures}, "\t")
    assert written.decode() == "".join(f"text\t{figure}\n" for figure in figures)
