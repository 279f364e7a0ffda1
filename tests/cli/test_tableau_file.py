import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psrk._methods import METHOD_NAMES, Tableau, method
from psrk._methods.files import read_tableau

RK4 = """\
0   |
1/2 | 1/2
1/2 | 0    1/2
1   | 0    0    1
----+-------------------
    | 1/6  1/3  1/3  1/6
"""
RK4_CSV = "0,,,,\n1/2,1/2,,,\n1/2,0,1/2,,\n1,0,0,1,\n,1/6,1/3,1/3,1/6\n"
RK4_BARE = "0\n1/2 1/2\n1/2 0 1/2\n1 0 0 1\n1/6 1/3 1/3 1/6\n"
RK4_SQUARE = "0 0 0 0\n1/2 0 0 0\n0 1/2 0 0\n0 0 1 0\n1/6 1/3 1/3 1/6\n"
GL4 = """\
1/2 - sqrt(3)/6 | 1/4              1/4 - sqrt(3)/6
1/2 + sqrt(3)/6 | 1/4 + sqrt(3)/6  1/4
                | 1/2              1/2
"""
BOGACKI_SHAMPINE = "0 |\n1/2 | 1/2\n3/4 | 0 3/4\n1 | 2/9 1/3 4/9\n---\n"
BOGACKI_SHAMPINE += "| 2/9 1/3 4/9 0\n| 7/24 1/4 1/3 1/8\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "method.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_tableau(path, **options)

    return read


RK4_LAYOUTS = {
    "textbook": RK4,
    "title and footnote": f"Table 2.1: the 4-stage method, 1901\n\n{RK4}\nSource: Kutta 1901\n",
    "title that starts with a digit": f"4th order\n{RK4}",
    "title with an equals sign": f"method = RK4\norder = 4\n{RK4}",
    "comments": "# 1 2 3\n% 4 5\n" + RK4.replace("1/2\n", "1/2  # half\n"),
    "box drawing": RK4.replace("|", "│").replace("-", "─").replace("+", "┼"),
    "no rule": RK4.replace("----+-------------------\n", ""),
    "no first row": RK4.partition("\n")[2],
    "zero in the first row": RK4.replace("0   |", "0 | 0"),
    "one in the corner": RK4.replace("    | 1/6", "1 | 1/6"),
    "label in the corner": RK4.replace("    | 1/6", "b | 1/6"),
    "no bars": RK4_BARE,
    "no c": "1/2\n0 1/2\n0 0 1\n1/6 1/3 1/3 1/6",
    "square": RK4_SQUARE,
    "square with c": "0 0 0 0 0\n.5 .5 0 0 0\n.5 0 .5 0 0\n1 0 0 1 0\n0 1/6 1/3 1/3 1/6",
    "labelled blocks": "A =\n" + RK4_SQUARE.replace("1/6 1/3", "b = 1/6 1/3") + "c = 0 1/2 1/2 1\n",
    "matlab": "A = [0 0 0 0;\n1/2 0 0 0;\n0 1/2 0 0;\n0 0 1 0];\nb = [1/6 1/3 1/3 1/6];",
    "csv": RK4_CSV,
    "csv with a header": "c,a1,a2,a3,a4\n" + RK4_CSV.replace("\n,", "\nb,"),
    "csv with blank zeros": RK4_CSV.replace(",0", ","),
    "csv with a margin": "".join(f",,{line},\n" for line in RK4_CSV.split()) + ",,,,,,,\n",
    "csv without padding": RK4_BARE.replace(" ", ","),
    "csv with spaces": RK4_BARE.replace(" ", ", "),
    "csv with bars": "0,|\n1/2,|,1/2\n1/2,|,0,1/2\n1,|,0,0,1\n,|,1/6,1/3,1/3,1/6",
    "csv with formulas": RK4_CSV.replace("1/2", "=1/2").replace("1/3", "'1/3"),
    "csv with quoted decimal commas": RK4_CSV.replace("1/2", '"0,5"'),
    "bar and commas": "0 |\n1/2 | 1/2\n1/2 | 0,1/2\n1 | 0,0,1\n| 1/6,1/3,1/3,1/6",
    "semicolons": "sep=;\n" + RK4_CSV.replace(",", ";").replace("1/2", "0,5"),
    "decimal commas": RK4.replace("1/2", "0,5"),
    "tabs": RK4_CSV.replace(",0", ",").replace(",", "\t").replace("1/2", "0,5"),
    "runs of tabs": RK4_BARE.replace("1/2 ", "1/2\t").replace(" ", "\t\t"),
    "markdown": "| c | a1 | a2 | a3 | a4 |\n|---|---|---|---|---|\n"
    + "".join(f"| {line.replace(',', ' | ')} |\n" for line in RK4_CSV.split()),
    "latex": r"""\begin{array}{c|cccc}
        0 \\
        \frac12 & \frac{1}{2} \\
        \tfrac{1}{2} & 0 & \frac{1}{\sqrt{4}} \\
        1 & 0 & 0 & 1 \\ \hline
        & \frac16 & \frac13 & \frac13 & \frac16
        \end{array}""",
    "definitions": RK4.replace("1/2", "g").replace("1/3", "2*w") + "where g = 1/2\nw = g / 3",
    "full-width digits": RK4.replace("1/2", "１／２").replace(" ", "\u00a0"),
    "json": '{"a": [[], [0.5], [0, "1/2"], [0, 0, 1]], "b": ["1/6", "1/3", "1/3", "1/6"]}',
    "json in a fence": '```json\n// RK4\n{"a": [[0.5], [0, 0.5], [0, 0, 1]],\n'
    '"b": ["1/6", "1/3", "1/3", "1/6"]}\n```',
    "json with more": '{"name": "x", "where": {"w": "1/6"}, "A": [[0.5], [0, 0.5], [0, 0, 1]],'
    '"b": ["w", "2*w", "2*w", "w"], "c": [0, 0.5, 0.5, 1]}',
}


@pytest.mark.parametrize("layout", RK4_LAYOUTS)
def test_layouts_of_rk4(read, layout):
    assert read(RK4_LAYOUTS[layout]) == method("RK4")


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(read, encoding, line_end):
    text = "Méthode de Gauß\n" + GL4.replace("-", "–" if encoding == "cp1252" else "−")
    assert read(text.replace("\n", line_end).encode(encoding)) == method("GL4")


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_a_printed_tableau_reads_back(read, name):
    tableau = read(str(method(name)))
    np.testing.assert_allclose(tableau.a, method(name).a, rtol=1e-9)
    np.testing.assert_allclose(tableau.b, method(name).b, rtol=1e-9)


def test_a_sign_without_a_space_after_it_starts_an_entry(read):
    kutta = read("0 |\n1/2 | 1 - 1/2\n1 | -1 +2\n| 1/6 2/3 1/6")
    assert kutta.a.tolist() == [[0, 0, 0], [0.5, 0, 0], [-1, 2, 0]]


@pytest.mark.parametrize(
    ("text", "a", "b"),
    [
        ("0\n1", [[0]], [1]),
        ("1 | 1\n| 1", [[1]], [1]),
        ("1/2\n0 1", [[], ["1/2"]], [0, 1]),
        ("1/4\n1/2 1/4\n1/2 1/2", [["1/4"], ["1/2", "1/4"]], ["1/2", "1/2"]),
        ("0\n1/2 1/2\n1/2 1/2", [[0], ["1/2", "1/2"]], ["1/2", "1/2"]),
        ("0\n1/2 1/2\n0 1", [[], ["1/2"]], [0, 1]),
        ("0,0\n1,0\n0.5,0.5", [[], [1]], ["1/2", "1/2"]),
        ("0 0\n1 0\n0,5 0,5", [[], [1]], ["1/2", "1/2"]),
    ],
)
def test_small_tableaux_without_marks(read, text, a, b):
    assert read(text) == Tableau(a, b)


@pytest.mark.parametrize(
    "text",
    [
        BOGACKI_SHAMPINE,
        BOGACKI_SHAMPINE.replace("---\n", ""),
        BOGACKI_SHAMPINE.replace("---\n", "").replace("|", ""),
        BOGACKI_SHAMPINE.replace("\n| 2", "\nb | 2").replace("\n| 7", "\nb* | 7"),
        "1/2\n0 3/4\n2/9 1/3 4/9\n2/9 1/3 4/9 0\n7/24 1/4 1/3 1/8",
        '{"a": [[0.5], [0, 0.75], ["2/9", "1/3", "4/9"]], "b": ["2/9", "1/3", "4/9", 0],'
        '"b_hat": ["7/24", "1/4", "1/3", "1/8"]}',
    ],
)
def test_embedded_pair(read, text):
    assert (read(text).stages, read(text).order, read(text, embedded=True).order) == (4, 3, 2)


@pytest.mark.parametrize("spec", [".8f", ".15g", ".17g", ".18e", ""])
def test_decimals_are_judged_by_the_digits_that_mean_something(read, spec):
    ps48 = method("PS48")
    rows = [",".join(format(float(x), spec) for x in row) for row in (*ps48.a, ps48.b)]
    tableau = read("\n".join(rows))
    assert (tableau.order, tableau.pseudo_symplectic_order) == (4, 8)


def test_json_numbers_keep_more_digits_than_a_double(read):
    third = "0." + "3" * 30
    tableau = read(f'{{"a": [[{third}]], "b": [1]}}')
    assert tableau == Tableau([[Fraction(third)]], [1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("Dear reader", "no rows of numbers .line 1"),
        (RK4.replace("0    1/2", "     1/2"), "line 3: row 3 of A has 1 entries"),
        (RK4.replace("0    1/2", "0 1/4 1/4"), "line 3: row 3 of A has 3 entries"),
        (RK4.replace("0    1/2", "0    1/3"), "line 3: row 3 of A sums to 0.333"),
        (RK4_BARE.replace("0 1/2", "0 1/3"), "line 3: row 3 of A sums to 0.333"),
        (RK4_CSV.replace("0,1/2", "0,1/3"), "line 3: row 3 of A sums to 0.333"),
        (RK4.replace("1/3  1/3", "2/3"), "line 6: expected 4 weights"),
        (RK4_CSV.replace(",1/6\n", ",\n"), "line 5: expected 4 weights"),
        (RK4.partition("---")[0], "line 4: expected the weights"),
        (RK4_SQUARE.rpartition("1/6 1/3")[0], "line 2: .*read as 3 stages with a c column"),
        (RK4.replace("0    1/2", "O    1/2"), "line 3, entry 2: .*unknown name 'O'"),
        (RK4.replace("1/3", "1/0"), "line 6, entry 3: .*zero"),
        (RK4.replace("1/3", "1/3²"), "line 6, entry 3: .*²"),
        (RK4.replace("1/3", "nan"), "line 6"),
        (RK4 + "Heun\n0 |\n1 | 1\n| 1/2 1/2", "line 7: .*one tableau"),
        (RK4.replace("1/2 | 1/2", "0,5 | 0.5"), "line 2"),
        (RK4_CSV.replace(",", ";").replace("1/2;1/2", "0,5;0.5"), "line 2: a comma between"),
        (RK4.replace("1/6", "1,000/6,000"), "line 6"),
        (RK4_CSV.replace("1/2", "2-Jan"), "line 2, entry 1: .*date"),
        (RK4_CSV.replace("1/2", "1/2/2024"), "line 2, entry 1: .*date"),
        (RK4.replace("1/2", "g") + "g = 1/(2", "line 7: .*never closed"),
        ("1/3\n1/3 1/3\n1/2 1/4 1/4\n1/5 2/5 2/5", "could be 3 stages .* or 3 stages"),
        ('{"a": [[1/2]], "b": [1]}', "line 1, column 10: .*in quotes"),
        ('{"a": [[0]]}', 'the key "b" is missing'),
        ('{"a": [[0]], "b": [1], "b": [2]}', "appears twice"),
        ('{"a": [[null]], "b": [1]}', r"a\[0\]\[0\]: expected a number"),
        ('{"a": [[NaN]], "b": [1]}', r"a\[0\]\[0\]: .*NaN"),
        ('{"a": [[0]], "b": [1, 0, 0]}', "needs 3 rows"),
        ('{"a": [[0]], "b": [1], "c": [1]}', r"c\[0\]: row 1 of A sums to 0"),
        (b"PK\x03\x04", "workbook"),
        (bytes(range(256)), "not a text file"),
        ("0\n1".encode("utf-16")[:-1], "cut short"),
    ],
)
def test_faults_name_the_place_and_the_cause(read, content, message):
    with pytest.raises(ValueError, match="method.txt: .*" + message):
        read(content)


PAST_A_LIMIT = {
    "bytes": "0 " * 600_000,
    "lines": "0\n" * 100_000,
    "rows": "0\n" * 300,
    "columns": "0 " * 300 + "\n1",
    "nesting": "(" * 50 + "0" + ")" * 50 + "\n1",
    "exponent": "1e999999999\n1",
    "power": "9^9^9^9\n1",
    "json stages": json.dumps({"a": [[]] * 300, "b": [1] * 300}),
    "operations": json.dumps(
        {"a": [[f"{i}+{j}" + "+0" * 50 for i in range(40)] for j in range(40)], "b": [1] * 40}
    ),
}


@pytest.mark.parametrize("limit", PAST_A_LIMIT)
def test_limits(read, limit):
    with pytest.raises(ValueError, match="limit"):
        read(PAST_A_LIMIT[limit])


def test_deep_json_is_refused(read):
    with pytest.raises(ValueError, match="nested too deeply"):
        read('{"a": ' + "[" * 500_000)


def test_code_in_a_file_is_not_run(read, tmp_path):
    witness = tmp_path / "witness"
    with pytest.raises(ValueError, match="cannot read"):
        read(json.dumps({"a": [[f"open({str(witness)!r}, 'w')"]], "b": [1]}))
    assert not witness.exists()


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    layout=st.sampled_from(sorted(RK4_LAYOUTS)),
    start=st.integers(0, 120),
    length=st.integers(0, 30),
    patch=st.text('01/.,;|&"\t\n -=b()[]{}', max_size=4),
)
def test_a_damaged_file_gives_a_tableau_or_a_value_error(
    tmp_path_factory, layout, start, length, patch
):
    path = tmp_path_factory.getbasetemp() / "damaged.txt"
    text = RK4_LAYOUTS[layout]
    path.write_bytes((text[:start] + patch + text[start + length :]).encode())
    try:
        outcome = type(read_tableau(path))
    except ValueError as error:
        outcome = str(error)
    assert outcome is Tableau or outcome.startswith(f"{path}: ")
