import gzip
import io
import json
import os

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import ambifix
from ambifix_service.cli.readers.files import read_file
from ambifix_service.cli.readers.tables import FileError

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
        ("no-suffix", gzip.compress(JSON.encode("utf-8-sig"))),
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
        ("a.mat", b"MATLAB 7.3".ljust(124) + b"\0\2IM" + bytes(512), "save -v7"),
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
