import json
import math
import os
import signal
import subprocess
import sys
import time

import pytest

import psrk
from psrk._cli import main

COMMAND = [sys.executable, "-m", "psrk"]
HEUN_EULER = "0 |\n1 | 1\n---\n| 1/2 1/2\n| 1 0\n"

# Table 1 of the paper, which truncates its digits.
TABLE_1 = """\
RK4    4  4 4   0      14.504  16.035  0.01388888  z^6  F T F F F 1      0.1666
AC36   5  3 6   7.5690 2.3451  3.9611  -0.00057870 z^8  F T T F F 2.1621 -0.3054
CLMR47 6  4 7   0      0.29185 0.39787 0.00024760  z^8  F T T T T 4.4309 0.0277
CCRL47 6  4 7   0      1.4813  1.6278  -0.00030365 z^8  F T T T T 2.9265 -0.4488
PS49   7  4 9   0      112.99  132.54  -0.00144678 z^10 F T T T T 1.7024 -0.8512
PS48   8  4 8   0      0.64048 0.91796 0.00000950  z^10 F T T T T 1.8793 0.0644
CV8    11 8 8   0      0       0       0.00000627  z^10 T T F F F 14.728 0.05
GL4    2  4 inf 0      4.3306  5.6178  0                T T T T T 0.5386 0.5
"""


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_table_is_the_papers_and_then_the_other_methods(capsys):
    assert main(["table"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:] if "--" not in line]
    assert sorted(row[0] for row in rows) == sorted(psrk.METHOD_NAMES)
    for row, expected in zip(rows, TABLE_1.splitlines(), strict=False):
        for cell, truncated in zip(row, expected.split(), strict=True):
            if "." in truncated:
                last_digit = 10.0 ** -len(truncated.partition(".")[2])
                excess = (float(cell) - float(truncated)) * math.copysign(1, float(truncated))
                assert 0 <= excess < 1.001 * last_digit
            else:
                assert cell == truncated


def test_table_as_json(capsys):
    assert main(["table", "--json"]) == 0
    rows = strict_json(capsys.readouterr().out)
    orders = {row["name"]: (row["order"], row["pseudo_symplectic_order"]) for row in rows}
    assert (orders["PS48"], orders["GL4"], orders["BM613"]) == ((4, 8), (4, "inf"), (6, 13))


@pytest.mark.parametrize("options", [[], ["--exact"]])
def test_analyze_a_catalogue_method(capsys, options):
    assert main(["analyze", "ps49", "--json", *options]) == 0
    report = strict_json(capsys.readouterr().out)
    assert (report["order"], report["pseudo_symplectic_order"]) == (4, 9)


def test_analyze_says_which_weights_it_took(capsys, tmp_path):
    path = tmp_path / "pair.txt"
    path.write_text(HEUN_EULER)
    main(["analyze", str(path), "--json"])
    first = strict_json(capsys.readouterr().out)
    main(["analyze", str(path), "--json", "--embedded"])
    second = strict_json(capsys.readouterr().out)
    assert (first["order"], second["order"]) == (2, 1)
    assert "--embedded" in first["notes"][-1]


def test_tolerance_option(capsys, tmp_path):
    path = tmp_path / "rough.txt"
    path.write_text("0 |\n1 | 1\n| 5001/10000 1/2\n")
    orders = []
    for options in ([], ["--tolerance", "1e-3"]):
        main(["analyze", str(path), "--json", *options])
        orders.append(strict_json(capsys.readouterr().out)["order"])
    assert orders == [0, 2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["analyze", "PS84"], "neither a file nor a catalogue method (PS48"),
        (["analyze", "."], "directory"),
        (["analyze", "bad.csv"], "bad.csv: line 2"),
        (["analyze", "RK4", "--embedded"], "no embedded weights"),
        (["reproduce", "10", "--out", "out"], "unknown figure '10'"),
        (["reproduce", "zeta", "--out", "bad.csv"], "bad.csv"),
    ],
)
def test_a_failure_is_one_line_and_status_1(capsys, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.csv").write_text("0,0\n1,1/0\n0.5,0.5\n")
    assert main(arguments) == 1
    output, errors = capsys.readouterr()
    assert (output, errors.count("\n")) == ("", 1)
    assert message in errors


@pytest.mark.parametrize(
    "arguments",
    [
        [],
        ["analyze"],
        ["analyze", "RK4", "--tolerance", "nan"],
        ["reproduce"],
        ["reproduce", "--out", "out", "--workers", "0"],
    ],
)
def test_wrong_usage_is_status_2(arguments):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"psrk {psrk.__version__}\n"


def test_missing_matplotlib_is_reported_before_any_run(capsys, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["reproduce", "--out", str(tmp_path)]) == 1
    assert "pip install matplotlib" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_standard_input_and_an_ascii_terminal():
    done = subprocess.run(
        [*COMMAND, "analyze", "-"],
        input="0 |\n1 | √1\n| 1/2 1/2".encode(),
        env={**os.environ, "PYTHONIOENCODING": "ascii"},
        capture_output=True,
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert "sqrt1" in done.stdout.decode("ascii")


@pytest.mark.skipif(os.name != "posix", reason="POSIX pipes")
def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "analyze", "RK4"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.skipif(os.name != "posix", reason="POSIX signals")
def test_ctrl_c_ends_long_runs_without_a_traceback(tmp_path):
    # A shell starts background jobs with SIGINT ignored, so the handler is set explicitly.
    script = "import signal, psrk._cli; signal.signal(2, signal.default_int_handler);"
    arguments = ["reproduce", "pendulum-drift", "--full", "--out", str(tmp_path)]
    command = [sys.executable, "-c", script + "psrk._cli.main()", *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            process.stderr.read(1)  # the progress bar
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            _, errors = process.communicate(timeout=20)
        finally:
            process.kill()
    assert process.returncode == 130
    assert errors.endswith(b"psrk: interrupted\n")
    assert b"Traceback" not in errors
