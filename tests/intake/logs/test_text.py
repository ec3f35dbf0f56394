import pytest

from mowd.common.text_files import decode_lines, read_text
from mowd.config import load_config
from mowd.errors import InputError

LINE_FILE = '[line]\nname = "{}"\n[[machine]]\nname = "M1"\ncycle_time = 10\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_line_file_in_any_usual_encoding(tmp_path, encoding):
    path = tmp_path / "line.toml"
    path.write_text(LINE_FILE.format("Größe – 2 m³"), encoding, newline="\r\n")
    assert load_config(path).line.name == "Größe – 2 m³"


@pytest.mark.parametrize(
    ("name", "page"), [("Окраска", "cp1251"), ("Młyn", "cp1250"), ("塗装", "cp932")]
)
def test_another_code_page_must_be_named(tmp_path, name, page):
    path = tmp_path / "line.toml"
    path.write_text(LINE_FILE.format(name), page)
    with pytest.raises(InputError, match=r"line 2 is not UTF-8.*# encoding:"):
        load_config(path)
    path.write_text(f"# encoding: {page}\n" + LINE_FILE.format(name), page)
    assert load_config(path).line.name == name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_lines_do_not_depend_on_where_the_chunks_end(encoding):
    data = "ä€\r\n\r\n😀\u2028x\ry".encode(encoding)
    for cut in range(4, len(data)):
        assert list(decode_lines([data[:cut], data[cut:]], "")) == [
            "ä€\n",
            "\n",
            "😀\u2028x\n",
            "y\n",
        ]


def test_a_folder_is_no_file(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        read_text(tmp_path)
