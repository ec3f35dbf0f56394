"""Long logs, limits, and damaged files."""

import contextlib
import gzip
import io
import random
import tracemalloc
import zipfile

import pytest

from mowd.common.text_files import LONGEST_LINE, read_text
from mowd.errors import InputError
from mowd.intake.logs import order, read_log
from mowd.intake.logs.jobs_file import read_jobs
from tests.intake.logs.samples import CONFIG, T0, read, table
from tests.intake.logs.test_jobs_file import EXPORT
from tests.intake.logs.test_variants import VARIANTS


def long_log(times):
    return "time,topic,payload\n" + "".join(f"{T0 + t},t,{i}\n" for i, t in enumerate(times))


def test_memory_does_not_grow_with_the_log(tmp_path, monkeypatch):
    monkeypatch.setattr(order, "_IN_MEMORY", 1 << 16)

    def peak(rows):
        (path := tmp_path / "log").write_text(long_log(range(rows)))
        tracemalloc.start()
        try:
            assert sum(1 for _ in read_log(path, CONFIG)) == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(80_000) < peak(20_000) + 300_000


@pytest.mark.parametrize("step", [1, -1])
def test_sorting_on_disk_is_stable(tmp_path, monkeypatch, step):
    monkeypatch.setattr(order, "_RUN", 700)
    monkeypatch.setattr(order, "_IN_MEMORY", 1000)
    rng = random.Random(1)
    times = [i // 2 - 300 * (rng.random() < 0.1) for i in range(5000)]
    header, *rows = long_log(times).splitlines(keepends=True)
    messages = read(tmp_path, "".join([header, *rows[::step]]))
    assert [int(m.payload) for m in messages] == sorted(range(5000), key=times.__getitem__)


def test_progress_is_told(tmp_path):
    (path := tmp_path / "log").write_text(long_log(range(20_000)))
    told = []
    list(read_log(path, CONFIG, progress=lambda *report: told.append(report)))
    for stage in ("reading", "replaying"):
        shares = [share for name, _, share in told if name == stage]
        assert shares == sorted(shares) and shares[0] < 0.5 < shares[-1] <= 1


def test_a_line_that_is_too_long(tmp_path):
    with pytest.raises(InputError, match="line 7 is longer than the limit of 8 MB"):
        read(tmp_path, table() + "x" * (LONGEST_LINE + 1))


def test_a_gzip_file_that_unpacks_too_far(tmp_path):
    with pytest.raises(InputError, match="unpacks to more than 300 times"):
        read(tmp_path, gzip.compress(table().encode()) + gzip.compress(b" " * 2**20 + b"\n") * 80)


def test_a_workbook_that_unpacks_too_far(tmp_path):
    file = io.BytesIO(VARIANTS["workbook"])
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(70 << 20))
    with pytest.raises(InputError, match="beyond the limits for a workbook"):
        read(tmp_path, file.getvalue())


def test_a_gzip_file_that_is_cut_short_gives_its_whole_rows(tmp_path, caplog):
    packed = gzip.compress(long_log(range(20_000)).encode())
    messages = read(tmp_path, packed[: len(packed) * 3 // 4])
    assert len(messages) > 10_000
    assert [int(m.payload) for m in messages] == list(range(len(messages)))
    assert "cut short" in caplog.text


PIECES = [
    *(bytes([byte]) for byte in b'\0\n\r\t ",;|#{}[]:./-+\\\xff\x81e9'),
    *(
        text.encode()
        for text in ("²", "٣", "Ⅷ", "ß", "\ufeff", "\u2028", "1e999", "9" * 5000, "NaN")
    ),
    *(b"31/02/", b"+99:99", b"0000", b"time", b"sep=", b"null", b"\\ud800", b"# coding: hex\n"),
]


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 0, 1, 3, 20])] = rng.choice([b"", *PIECES])
    return bytes(data)


def test_damaged_files_are_read_or_refused(tmp_path):
    rng = random.Random(0)
    shdr = "2026-03-21T06:00:00Z|execution|ACTIVE|logic|Fault|1|||x\n" * 3
    dates = table().replace("2026-03-21T", "03/04/26 ").replace("Z", " PM")
    samples = [
        s.encode() if isinstance(s, str) else s for s in [*VARIANTS.values(), *[shdr, dates] * 4]
    ]
    outcomes = set()
    for _ in range(1500):
        data = damaged(rng.choice(samples), rng)
        try:
            times = [m.ts for m in read(tmp_path, data, bad=[], timezone="Europe/Berlin")]
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert times and times == sorted(times), data
        with contextlib.suppress(InputError):
            read_text(tmp_path / "log").encode()
    assert outcomes == {"read", "refused"}


def test_damaged_job_files_are_read_or_refused(tmp_path):
    rng = random.Random(0)
    outcomes = set()
    for _ in range(400):
        (tmp_path / "jobs").write_bytes(damaged(EXPORT.encode(), rng))
        try:
            outcomes.add(type(read_jobs(tmp_path / "jobs", CONFIG)))
        except InputError as error:
            outcomes.add(type(error))
    assert outcomes == {tuple, InputError}
