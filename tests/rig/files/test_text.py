import pytest

from rig.errors import InputError
from rig.files.text import read_text

WESTERN = 'name = "Prüfung bei 25 °C"\n'


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (WESTERN, "utf-8"),
        (WESTERN, "utf-8-sig"),
        (WESTERN, "utf-16"),
        (WESTERN, "utf-16-be"),
        (WESTERN, "cp1252"),
        ('name = "Größe"\n', "cp1252"),
        ("# café", "cp1252"),
        ('name = "Испытание аккумулятора при низкой температуре"\n', "cp1251"),
        ('name = "电池在低温下的循环寿命测试"\n', "gbk"),
    ],
)
def test_text_is_decoded_as_it_was_written(write, text, encoding):
    assert read_text(write(text.replace("\n", "\r\n"), encoding=encoding), 1000) == text


def test_a_file_that_is_absent_or_too_large_is_refused(write, tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_text(tmp_path / "absent", 10)
    with pytest.raises(InputError, match="limit of 10 bytes"):
        read_text(write("x" * 11), 10)
