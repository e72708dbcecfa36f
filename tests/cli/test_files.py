import gzip
import io
import json
import os

import h5py
import numpy as np
import openpyxl
import pytest
from scipy import sparse
from scipy.io import savemat

import ambifix
from ambifix_cli.readers.complaints import FileError
from ambifix_cli.readers.files import read_file

FLOATS = [5.45, -3.1, 2.97]
ROWS = [[6.29, 5.978, 0.544], [5.978, 6.292, 2.34], [0.544, 2.34, 6.288]]
PLAIN = "5.45 6.29 5.978 0.544\n-3.1 5.978 6.292 2.34\n2.97 0.544 2.34 6.288\n"
JSON = json.dumps({"ambiguities": FLOATS, "covariance": ROWS}, indent=1)
LABELS = ["G05", "G13", "G20"]


def labelled(labels, text=PLAIN):
    return "".join(
        f"{label} {line}\n" for label, line in zip(labels, text.splitlines(), strict=True)
    )


def saved(save, *arguments, **options):
    buffer = io.BytesIO()
    save(buffer, *arguments, **options)
    return buffer.getvalue()


def version_7_3(buffer, **variables):
    with h5py.File(buffer, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
    buffer.seek(0)
    buffer.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def workbook(buffer, *sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer)


def lines(rows, factor=1, separator=" "):
    return "".join(separator.join(f"{x / factor:.7f}" for x in row) + "\n" for row in rows)


TABLE = np.c_[FLOATS, ROWS]
OCTAVE = "# Created by Octave 9.2.0\n# name: a\n# type: matrix\n# rows: 1\n# columns: 3\n"
OCTAVE += lines([FLOATS]) + "\n# name: Q\n# type: matrix\n# rows: 3\n# columns: 3\n" + lines(ROWS)
STRUCT = "# name: old\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 2\n"
R_PRINT = """> a
[1]  5.45 -3.10
[3]  2.97
> Q
      [,1]  [,2]
[1,] 6.290 5.978
[2,] 5.978 6.292
[3,] 0.544 2.340
      [,3]
[1,] 0.544
[2,] 2.340
[3,] 6.288
"""
REMARKED = [["a", "q1", "q2", "q3", "sat", "remark"]]
REMARKED += [[*row, *text] for row, *text in zip(TABLE, LABELS, ["low", "", "2"], strict=True)]


def read(tmp_path, name, content):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_file(str(tmp_path / name))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("plain.txt", PLAIN),
        ("BOM.CSV", PLAIN.replace(" ", ",").replace("\n", "\r\n").encode("utf-8-sig")),
        ("unicode.txt", PLAIN.replace(" ", "\t").replace("-", "−").encode("utf-16")),
        ("old-mac.txt", PLAIN.replace("\n", "\r")),
        (
            "titled.csv",
            "Epoch 2021 3 19\n\nfloat,q1,q2,q3\n"
            + PLAIN.replace(" ", ", ").replace("\n", "\n,,,\n"),
        ),
        ("counted.dat", "3\n" + PLAIN + "# end\n"),
        (
            "german.csv",
            "sep=;\nSatellit;Größe;1;2;3\n".encode("cp1252")
            + labelled(LABELS).replace(" ", ";").replace(".", ",").encode(),
        ),
        ("commas.txt", PLAIN.replace(".", ",")),
        (
            "quoted.csv",
            '"' + PLAIN.replace(".", ",").replace(" ", '","').replace("\n", '"\n"')[:-1],
        ),
        ("fortran.out", PLAIN.replace("5.45", "0.545D+01").replace("0.544", "5.44d-1")),
        ("pandas.csv", ",0,1,2,3\n" + labelled("012").replace(" ", ",")),
        ("numbered.csv", "0,1,2,3\n" + PLAIN.replace(" ", ",")),
        ("spaced-labels.txt", labelled(["G05 L1", "G13 L1", "G20 L1"])),
        ("triangle.txt", "5.45 6.29\n-3.1 5.978 6.292\n2.97 0.544 2.34 6.288"),
        ("EPOCH.JSON", JSON.replace("\n", "\r\n").encode("utf-16")),
        ("no-suffix", gzip.compress(JSON.encode("utf-8-sig"), mtime=0)),
        ("epoch.NPZ", saved(np.savez, ahat=FLOATS, Qahat=ROWS)),
        ("row.mat", saved(savemat, {"a": FLOATS, "Q": ROWS, "labels": LABELS})),
        (
            "column.MAT",
            saved(
                savemat,
                {"ahat": np.c_[FLOATS], "Qahat": sparse.csc_array(ROWS)},
                do_compression=True,
            ),
        ),
        ("version-4.mat", saved(savemat, {"a": FLOATS, "Q": ROWS}, format="4")),
        ("version-7.3.mat", saved(version_7_3, ahat=FLOATS, Qahat=ROWS)),
        ("octave.mat", OCTAVE),
        ("sheet.xlsx", saved(workbook, [["An epoch"], [], *REMARKED])),
        ("remarks.csv", "".join(",".join(map(str, row)) + "\n" for row in REMARKED)),
        (
            "shuffled.csv",
            ",a,G20,G05,G13\n" + labelled(LABELS, lines(TABLE[:, [0, 3, 1, 2]])).replace(" ", ","),
        ),
        ("numpy.txt", np.array2string(TABLE, max_line_width=18)),
        ("repr.txt", f"a = {np.array(FLOATS)!r}\nQ = {np.array(ROWS)!r}"),
        ("literal.m", "a = [5.45 -3.1 2.97];\nQ = [" + lines(ROWS).replace("\n", "; ") + "];"),
        ("row-then-matrix.txt", lines([FLOATS, *ROWS])),
        ("column-then-matrix.txt", lines(np.c_[FLOATS]) + "\n" + lines(ROWS)),
        ("matrix-first.txt", f"Q =\n\n{lines(ROWS)}\na =\n\n{lines([FLOATS])}"),
        ("matrix-then-column.txt", lines(ROWS) + lines(np.c_[FLOATS])),
        ("disp.txt", f" 1.0e+01 *\n\n{lines([FLOATS], 10)}\n{lines(ROWS)}"),
        ("compact-disp.txt", f" 1.0e+01 *\n{lines(np.c_[FLOATS], 10)}{lines(ROWS)}"),
        ("r-print.txt", R_PRINT),
        (
            "r-row-names.csv",
            '"","label","float","V1","V2","V3"\n'
            + labelled("123", labelled(LABELS)).replace(" ", ","),
        ),
        (
            "r-table.txt",
            '"label" "float" "V1" "V2" "V3"\n' + labelled(['"1"', '"2"', '"3"'], labelled(LABELS)),
        ),
        ("filtered.csv", ",sv,float,0,1,2\n" + labelled("047", labelled(LABELS)).replace(" ", ",")),
        ("one-array.npy", saved(np.save, TABLE)),
        ("stacked-array.npy", saved(np.save, [FLOATS, *ROWS])),
        ("struct.mat", saved(savemat, {"run": {"epoch": {"ahat": FLOATS, "Qahat": ROWS}}})),
        ("shadow.mat", saved(savemat, {"a": FLOATS, "Q": ROWS, "old": {"a": [1.5, 2, 3]}})),
        ("octave-struct.mat", STRUCT + OCTAVE.partition("\n")[2]),
        ("octave-shadow.mat", OCTAVE + STRUCT + OCTAVE.replace("5.45", "9.45")),
        (
            "octave-range.mat",
            OCTAVE + "# name: labels\n# type: double_range\n# base, limit\n1 3 1\n",
        ),
        ("sheets.xlsx", saved(workbook, ROWS, [[x] for x in FLOATS])),
        (
            "pandas.xlsx",
            saved(
                workbook,
                [[None, 0], *enumerate(FLOATS)],
                [[None, 0, 1, 2], *([i, *r] for i, r in enumerate(ROWS))],
            ),
        ),
        (
            "shuffled.xlsx",
            saved(
                workbook,
                [[None, "a"], *zip(LABELS, FLOATS, strict=True)],
                [[None, *LABELS[::-1]], *([LABELS[i], *ROWS[i][::-1]] for i in (2, 1, 0))],
            ),
        ),
        (
            "r.json",
            json.dumps(
                {"ambiguities": FLOATS, "covariance": ROWS, "method": ["ils"], "candidates": [2]}
            ),
        ),
        ("factor.txt", "ans =\n\n   1.0e+02 *\n\n" + lines(TABLE, 100)),
        ("factors.txt", f"a =\n{lines([FLOATS])}Q =\n 1.0e-03 *\n{lines(ROWS, 1e-3)}"),
        (
            "columns.txt",
            f" 1.0e+01 *\n Columns 1 through 3\n{lines(TABLE[:, :3], 10)}"
            f" Column 4\n{lines(TABLE[:, 3:], 10)}",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_files_as_people_save_them(tmp_path, name, content):
    assert repr(ambifix.fix(**read(tmp_path, name, content))) == repr(ambifix.fix(FLOATS, ROWS))


def test_labels_and_grouped_digits(tmp_path):
    request = read(tmp_path, "a.csv", "G05;-36.682.455,97;1,5;0\nG13;1.234,5;0;2")
    assert request == {
        "ambiguities": [-36682455.97, 1234.5],
        "covariance": [[1.5, 0], [0, 2]],
        "labels": LABELS[:2],
    }


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.txt", "", "empty"),
        ("a.txt", "Nothing here", "no rows of numbers"),
        ("a.txt", PLAIN.replace("6.292", "6.2g2"), "Line 2 has '6.2g2'"),
        ("a.txt", PLAIN.replace("-3.1", "-3.l"), "Line 2 has 3 numbers after the label '-3.l'"),
        ("a.csv", PLAIN.replace(" ", ",").replace("6.292", ""), "Line 2 has an empty cell"),
        ("a.txt", PLAIN[: PLAIN.index("2.97")], "2 rows of 4 numbers"),
        ("a.txt", "\n".join(" ".join(map(str, row)) for row in ROWS), "3 rows need 4 each"),
        ("a.txt", "5.45 6.29\n-3.1 5.978 6.292\n2.97 0.544 x 6.288", "Line 3 has 'x'"),
        ("a.csv", "G05,n/a,4,1\nG13,0.3,1,9", "Line 1 has 2 numbers after the label 'G05 n/a'"),
        ("a.csv", ",4,1\n0.3,1,9", "Line 1 has 2 numbers"),
        ("a.csv", "0.1,4,1,G05\n0.3,1,9,G13", "Line 1 has 'G05'"),
        ("a.json", JSON[:-3], "not valid JSON at line"),
        ("a.mat", saved(savemat, {"a": FLOATS, "P": ROWS}), "no covariance.*holds 'a', 'P'"),
        (
            "a.mat",
            saved(savemat, {"a": [1, 2, 3], "ahat": FLOATS, "Q": ROWS}),
            "ahat and a could each",
        ),
        ("a.mat", saved(savemat, {"a": FLOATS, "Q": ROWS})[:200], "no readable .mat"),
        ("a.mat", b"MATLAB 7.3".ljust(124) + b"\0\2IM" + bytes(512), "no readable .mat"),
        ("a.txt", np.array2string(np.ones((40, 41))), "leaves numbers out"),
        ("a.npz", saved(np.savez, a=np.ones((3, 3)), Q=np.ones((3, 3, 3))), "either axis"),
        ("a.npz", saved(np.savez, a=FLOATS, Q=ROWS, b=[1], Qb=[1]), "no cross-covariance"),
        ("a.mat", OCTAVE[:-12], "Q is damaged"),
        (
            "r.csv",
            '"","V1","V2","V3"\n' + labelled("123", lines(ROWS)).replace(" ", ","),
            "floats are missing",
        ),
        (
            "pandas.csv",
            ",0,1,2\n" + labelled("012", lines(ROWS)).replace(" ", ","),
            "floats are missing",
        ),
        ("prn.txt", labelled([5, 13, 20], lines(ROWS)), "floats are missing"),
        ("a.mat", saved(savemat, {"x": {"a": FLOATS}, "y": {"a": FLOATS}}), "could each hold"),
        ("a.mat", OCTAVE + STRUCT, "old is damaged"),
        ("a.npy", saved(np.save, ROWS), "one array"),
        ("a.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "no text"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_bad_file_is_explained(tmp_path, name, content, words):
    with pytest.raises(FileError, match=words):
        read(tmp_path, name, content)


def test_loading_never_runs_code(tmp_path):
    class Payload:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    with pytest.raises(FileError, match="pickled"):
        read(tmp_path, "a.npz", saved(np.savez, a=np.array([Payload()]), Q=ROWS))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("labels", [np.array(LABELS, "S"), np.array(LABELS)])
def test_labels_in_an_archive_come_out_as_text(tmp_path, labels):
    assert (
        read(tmp_path, "a.npz", saved(np.savez, a=FLOATS, Q=ROWS, labels=labels))["labels"]
        == LABELS
    )


@pytest.mark.parametrize("name", ["Qba", "Qab"])
def test_a_position_is_read_and_other_variables_are_named(tmp_path, capsys, name):
    cross = np.array([[0.1, 0.2, 0.3], [0.0, 0.1, 0.0], [0.0, 0.0, 0.2]])
    parameters = {"values": [1, 2, 3], "covariance": np.eye(3), "cross_covariance": cross}
    variables = {"ahat": FLOATS, "Qahat": ROWS, "bhat": [1, 2, 3], "Qbb": np.eye(3), "ratio": 3}
    variables[name] = cross if name == "Qba" else cross.T
    answer = ambifix.fix(**read(tmp_path, "a.mat", saved(savemat, variables)))
    assert repr(answer) == repr(ambifix.fix(FLOATS, ROWS, parameters=parameters))
    assert capsys.readouterr().err == "ambifix: these variables are not used: 'ratio'.\n"


@pytest.mark.parametrize("epochs_last", [False, True])
def test_stacked_epochs(tmp_path, epochs_last):
    floats, covariances = np.add.outer(range(5), FLOATS), np.multiply.outer(range(1, 6), ROWS)
    stacked = (
        {"a": floats.T, "Q": covariances.T} if epochs_last else {"a": floats, "Q": covariances}
    )
    epochs = read(tmp_path, "a.npz", saved(np.savez, **stacked))
    expected = [repr(ambifix.fix(*problem)) for problem in zip(floats, covariances, strict=True)]
    assert [repr(ambifix.fix(**epoch.request())) for epoch in epochs] == expected


def test_epochs_of_any_size_in_cells_or_in_structs(tmp_path):
    problems = [(np.array(FLOATS[:n]), np.array(ROWS)[:n, :n]) for n in (3, 2)]
    floats, covariances = np.empty(2, object), np.empty(2, object)
    floats[:], covariances[:] = zip(*problems, strict=True)
    structs = np.array(problems, [("ahat", object), ("Qahat", object)])
    for variables in ({"a": floats, "Q": covariances}, {"epochs": structs}):
        epochs = read(tmp_path, "a.mat", saved(savemat, variables))
        answers = [repr(ambifix.fix(**epoch.request())) for epoch in epochs]
        assert answers == [repr(ambifix.fix(*problem)) for problem in problems]


def test_a_stacked_square_qab_is_read_as_a_single_one_is(tmp_path):
    one = {"a": FLOATS, "Q": ROWS, "b": [1, 2, 3], "Qb": np.eye(3), "Qab": np.triu(ROWS)}
    stacked = {name: np.stack([value] * 2, axis=-1) for name, value in one.items()}
    for epoch in read(tmp_path, "a.mat", saved(savemat, stacked)):
        assert (epoch.request()["parameters"]["cross_covariance"] == np.tril(ROWS)).all()


def test_options_as_variables(tmp_path, capsys):
    options = {"exclude": "G20", "failure_rate": 0.01, "decorrelate": False}
    variables = {"a": FLOATS, "Q": ROWS, "labels": LABELS, "candidates": np.eye(3), **options}
    request = read(tmp_path, "a.mat", saved(savemat, variables))
    assert repr(ambifix.par(**request)) == repr(ambifix.par(FLOATS, ROWS, labels=LABELS, **options))
    assert "not used: 'candidates'" in capsys.readouterr().err
    assert "failure_rate" not in read_file(str(tmp_path / "a.mat"), "fix")


@pytest.mark.parametrize(
    ("names", "values"),
    [
        ("vector-then-matrix.txt numpy-print.txt octave-text.mat v73.mat table.xlsx", [5, -3, 11]),
        ("octave-struct-shadows.txt pandas-index-and-label.csv matlab-struct.mat", [5, -3, 11]),
        ("matlab-matrix-first.txt octave-range-labels.txt r-print.txt", [5, -3, 11]),
        ("two-sheets.xlsx one-array.npy", [5, -3, 11]),
        ("matlab-jsonencode.json matlab-exclude.mat wrong-dimension.xlsx", [5, -3]),
        ("matlab-disp.txt", [1234, -3]),
    ],
)
def test_the_shared_cases(corpus, names, values):
    for name in names.split():
        assert (
            ambifix.par(**read_file(str(corpus.SHARED / "cases" / name))).values.tolist() == values
        )
