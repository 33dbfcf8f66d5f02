import pytest

import spinbound as sb
from spinbound.io.text import read_numbers, read_text

CLEAN = [[1.5, -2.25], [3.0, 0.004]]


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "numbers.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_encodings_and_line_ends(save, encoding, ending):
    text = "Hα 1.5\nµs 2\n"
    assert read_text(save(text.replace("\n", ending).encode(encoding))) == text


def test_a_code_page_is_a_guess_and_says_so(save):
    with pytest.warns(sb.SpinboundWarning, match='line 2: not UTF-8.*gives "é"'):
        assert read_text(save("a\né\n".encode("cp1252"))) == "a\né\n"


@pytest.mark.parametrize(
    "text",
    [
        "1.5 -2.25\n3 4e-3\n",
        "1.5,-2.25\n3, 4E-3",
        "1,5;-2,25\n3;0,004\n",
        "1,5 -2,25\n3 4,0e-3\n",
        "1,5\t-2,25\n3 0,004\n",
        '"1,5","-2,25"\n"3","0,004"\n',
        "sep=;\n1.5;−2.25\n3;4D-3\n",
        "Sample 7, 2024\n\nReal;Imaginary\n1,5;-2,25\n;\n3;0,004\n\n\x1a",
        ",1.5,-2.25,,\n,3,0.004,,\n",
        "# 1 2\n1.5 -2.25  # first\n# 7 8\n3 0.004\n",
    ],
)
def test_ways_to_write_the_same_numbers(save, text):
    assert read_numbers(save(text)).values.tolist() == CLEAN


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("128,055;8,874\n", [128.055, 8.874]),
        ("1.234,5;8,874\n", [1234.5, 8.874]),
        ('"1,234",8.5\n', [1234, 8.5]),
        ("1'234'567.5;8.874\n", [1234567.5, 8.874]),
    ],
)
def test_the_rest_of_the_file_tells_thousands_from_decimals(save, text, values):
    assert read_numbers(save(text)).values.tolist() == [values]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (" \n", "the file is empty"),
        (b"PK\x03\x04rest", "a workbook"),
        (bytes(range(256)), "a binary file"),
        ("1 2\n".encode("utf-16")[:-1], "UTF-16 text, but is damaged"),
        ("only words\n", "no row of numbers"),
        ("1 2\n3\n4 5\n", "line 2: it has 1 value, but other rows have 2"),
        ("1 2\n3 n/a\n", 'line 2: cannot read "n/a"'),
        ("1 x\n3 4\n", 'line 1: cannot read "x"'),
        ("nan nan\n3 4\n", 'line 1: cannot read "nan"'),
        ("1\n#VALUE!\n3\n", 'line 2: cannot read "#VALUE!"'),
        ("1 1e999\n", 'cannot read "1e999"'),
        ("1.234;2,5\n", '"1.234" could have a decimal mark or a thousands separator'),
        ('1,2\n"3,4\n5,6\n', "line 2: a quotation mark is not closed"),
    ],
)
def test_what_cannot_be_read_is_named(save, content, message):
    with pytest.raises(ValueError, match=rf"numbers\.txt.*{message}"):
        read_numbers(save(content))
