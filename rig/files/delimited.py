"""Text tables, plain or gzipped, read a block at a time."""

import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from rig.errors import InputError
from rig.files import cells, limits
from rig.files.gathering import NOT_A_SAMPLE, Block, CycleLines, Source
from rig.files.header import NUMERIC_START, TIME_ROLES, Header
from rig.files.search import Search
from rig.files.text import HEAD_BYTES, detect_encoding

# Commas come late, as they may be decimal marks. Labels aligned by spaces may hold single ones.
_SEPARATORS = ("\t", ";", "|", ",", "  ", " ")
_WORD = re.compile(r"\d[-\d./]{7,9} \d+:\S+(?: [AP]M)?|\S+(?: / \S+| [(\[]\S+)?")
_BEST_DEFLATE_RATIO = 1032
_QUOTED_ROW = re.compile(r'(?m)^"((?:[^"\n]|"")*+)"([,;\t]*)$')
_CUT_NUMBER = re.compile(r"[-+]|[-+]?[\d.,]+[eE][-+]?")


def read_delimited(search: Search) -> Source:
    texts = map(_unquoted, _texts(search.path))
    head = "".join(islice(texts, 2))
    if not head.strip():
        raise InputError(f"{search.path}: the file is empty")
    if len(re.findall("[\x01-\x08\x0e-\x1f]", head[:4096])) > 200:
        raise InputError(f"{search.path}: a binary file of no known format; export it as text")
    lines = head.split("\n", limits.MAX_TITLE_LINES)
    header, separator, start = _find_header(lines, search)
    splitter = _Splitter(search.path, header, separator)
    if any(line.startswith("OCVCURVE") for line in lines[:start]) and "current" in header.columns:
        splitter.notices.append("the open-circuit readings before the test (OCVCURVE) are not read")
    blocks = splitter.blocks(chain(["\n".join(lines[start:])], texts), start + 1)
    return Source(header, blocks, splitter.notices)


def _texts(path: Path) -> Iterator[str]:
    """Whole lines, about one line limit at a time, so that only the last can be too long."""
    limit = limits.MAX_LINE_CHARS
    try:
        with gzip.open(path) if _is_gzip(path) else path.open("rb") as file:
            encoding = detect_encoding(file.read(HEAD_BYTES))
            file.seek(0)
            reader = io.TextIOWrapper(file, encoding, errors="replace")
            lines = 0
            while text := reader.read(limit) + reader.readline(limit):
                if len(text) - text.rfind("\n", 0, -1) > limit:
                    line = lines + text.count("\n", 0, -1) + 1
                    raise InputError(
                        f"{path}, line {line}: longer than the limit of {limit:,} characters"
                    )
                limits.check_unpacked_size(path, file.tell())
                lines += text.count("\n")
                yield text.replace("\0", "").replace("\x1a", "").replace("\ufeff", "")
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{path}: a damaged gzip file ({error}); copy it again") from None


def _unquoted(text: str) -> str:
    """A spreadsheet that took each row for one cell saves it in one pair of quotes."""

    def row(found: re.Match[str]) -> str:
        is_one_cell = found[2] and len(re.findall(r"[,;\t]", found[1])) < 2
        return found[0] if is_one_cell else found[1].replace('""', '"')

    return _QUOTED_ROW.sub(row, text) if '"' in text else text


def _is_gzip(path: Path) -> bool:
    """Also checks the size that the file declares, so that most excess is refused unread."""
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            return False
        packed_bytes = file.seek(0, io.SEEK_END)
        file.seek(max(packed_bytes - 4, 0))
        declared_bytes = int.from_bytes(file.read(), "little")
    if declared_bytes <= _BEST_DEFLATE_RATIO * packed_bytes:  # else the file is cut short
        limits.check_unpacked_size(path, declared_bytes)
    return True


def _find_header(lines: list[str], search: Search) -> tuple[Header, str, int]:
    """The header, the separator and the index of the first line after the header."""
    for index, line in enumerate(lines[: limits.MAX_TITLE_LINES]):
        for separator in _SEPARATORS:
            if separator not in line:
                continue
            following = partial(_rows_below, lines, index, separator)
            if header := search.match(_split(line, separator), below=following):
                separator = separator[0]
                for below in range(index + 1, min(index + 4, len(lines)) * header.rows):
                    united = search.with_units(header, _split(lines[below], separator))
                    if united.rows == 2:
                        return united, separator, below + 1
                    if lines[below].strip(separator):
                        break
                return header, separator, index + header.rows
    raise search.failure()


def _rows_below(lines: list[str], index: int, separator: str) -> list[list[str]]:
    near = lines[index + 1 : min(index + 7, limits.MAX_TITLE_LINES)]
    return [_split(line, separator) for line in near if line.strip(separator)][:3]


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return _WORD.findall(line.lstrip("#~% "))
    if separator == "  ":
        return re.split(" {2,}", line.strip("#~% "))
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


class _Splitter:
    """Splits the text below a header into blocks of cells."""

    def __init__(self, path: Path, header: Header, separator: str) -> None:
        self.path, self.header, self.separator = path, header, separator
        self.positions = {role: column.position for role, column in header.columns.items()}
        self.notices: list[str] = []
        self.cycles = CycleLines(header)

    def blocks(self, texts: Iterator[str], line: int) -> Iterator[Block]:
        for text, following in pairwise(chain(texts, [""])):
            whole = self._records_only(text, line)
            if not following.strip():
                whole = self._without_cut_line(whole, line)
            if whole.strip():
                yield self.cycles.added_to(self._regular(whole, line) or self._ragged(whole, line))
            line += text.count("\n")

    def _records_only(self, text: str, line: int) -> str:
        """Empties the lines of cycles, steps and keys, so that line numbers still hold."""
        if not self.header.indent:
            return text
        separator = re.escape(self.separator)
        start = 0
        for cycle in re.finditer(rf'(?m)^[ "]*(\d{{1,9}})[ "]*{separator}', text):
            line, start = line + text.count("\n", start, cycle.start()), cycle.start()
            self.cycles.note(line, float(cycle[1]))
        outer = rf'(?m)^(?:[ "]*{separator}){{0,{self.header.indent - 1}}}[ "]*[^ "{separator}\n].*'
        return re.sub(outer, "", text)

    def _without_cut_line(self, text: str, line: int) -> str:
        """A file that was copied while it was being written ends in the middle of a row."""
        before, newline, last = text.rstrip("\n").rpartition("\n")
        previous = _split(before.rstrip("\n").rpartition("\n")[2], self.separator)
        row = _split(last, self.separator)
        while previous and not previous[-1].strip():
            previous.pop()
        is_cut = bool(row) and (len(row) < len(previous) or _CUT_NUMBER.fullmatch(row[-1]))
        if not (is_cut and last.strip()) or (text.endswith("\n") and self._may_be_whole(row)):
            return text.removesuffix("\n") + "\n"
        line += before.count("\n") + len(newline)
        self.notices.append(f"line {line} is cut short and was left out")
        return before + newline

    def _may_be_whole(self, row: list[str]) -> bool:
        """A short last line that ends in a line feed may be a footer, or lack only a remark."""
        if NOT_A_SAMPLE.match(row[0]) or not any(map(NUMERIC_START.match, row)):
            return True
        needed = self.positions.keys() & {*TIME_ROLES[:2], "voltage", "current", "power", "speed"}
        is_complete = len(row) > max((self.positions[role] for role in needed), default=0)
        is_ragged = self.header.format.kind != "cycler" and not _CUT_NUMBER.fullmatch(row[-1])
        return is_complete and is_ragged

    def _regular(self, text: str, line: int) -> Block | None:
        """The quick way, for a block in which every line is a row of the same width."""
        first = _split(text.lstrip("\n").partition("\n")[0], self.separator)
        extra = len(first) - len(self.header.labels)
        if self.separator == " " or len(first) <= max(self.positions.values()):
            return None
        names = [str(position) for position in range(len(first))]
        beyond = names[-extra:] if extra > 0 else []
        wanted = list({"0", *beyond, *map(str, self.positions.values())})
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text.encode()),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
                pyarrow.csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        columns = {name: table[name].combine_chunks() for name in wanted}
        if (
            len(table) != text.count("\n")
            or cells.matches(columns["0"], NOT_A_SAMPLE.pattern).any()
            or not all(cells.blank(columns[name]).all() for name in beyond)
        ):
            return None
        by_role = {role: columns[str(position)] for role, position in self.positions.items()}
        return Block(by_role, np.arange(line, line + len(table)))

    def _ragged(self, text: str, line: int) -> Block:
        width = len(self.header.labels)
        rows, lines = [], []
        for offset, row in self._rows(text):
            if not row or NOT_A_SAMPLE.match(row[0]):
                continue
            if len(row) > width:
                self._check_width(row, line + offset)
            rows.append(row)
            lines.append(line + offset)
        by_role = {
            role: pa.array([row[n] if n < len(row) else None for row in rows], pa.string())
            for role, n in self.positions.items()
        }
        return Block(by_role, np.array(lines, np.int64))

    def _rows(self, text: str) -> list[tuple[int, list[str]]]:
        lines = text.split("\n")
        if '"' in text and self.separator != " ":
            # A quoted cell may hold line breaks; a stray quote must not swallow the rows after it.
            with suppress(csv.Error):
                reader = csv.reader(lines, delimiter=self.separator, strict=True)
                return [(reader.line_num - 1, row) for row in reader]
        return [(offset, _split(line, self.separator)) for offset, line in enumerate(lines) if line]

    def _check_width(self, row: list[str], line: int) -> None:
        """Numbers past the last label mean that the cells have shifted."""
        width = len(self.header.labels)
        unlabelled_channels = self.separator == "\t" and self.header.format.kind == "cycler"
        is_sample = any(NUMERIC_START.match(row[position]) for position in self.positions.values())
        if is_sample and not unlabelled_channels and any(map(NUMERIC_START.match, row[width:])):
            raise InputError(
                f"{self.path}, line {line}: {len(row)} cells under {width} labels; "
                "quote any cell that holds the separator, such as a decimal comma"
            )
