import json
import tarfile
import wave
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gnuradio import blocks, gr
from helpers import finish
from scipy.io import wavfile

from rmaccess.recordings.opening import open_recording
from rmaccess.recordings.reader import read_chunks

pytestmark = pytest.mark.usefixtures("here")
LEVELS = np.random.default_rng(0).integers(-128, 128, (70_001, 2, 2))  # samples, antennas, I and Q
SAMPLES = (LEVELS @ [1, 1j] / 128).T.astype(np.complex64)


def read(*paths, **options):
    return np.hstack([chunk.samples for chunk in read_chunks(open_recording(paths, **options))])


def encoded(component, levels=LEVELS):
    kind = np.dtype(component)
    if kind.kind == "f":
        return (levels / 128).astype(kind)
    return ((levels + 128 * (kind.kind == "u")) << 8 * (kind.itemsize - 1)).astype(kind)


def write_sigmf(name="rec", data=None, captures=({"core:sample_start": 0},), **header):
    fields = {
        "datatype": "cf32_le",
        "num_channels": 2,
        "sample_rate": 960e3,
        "version": "1.2.0",
    } | header
    metadata = {
        "global": {f"core:{k}": v for k, v in fields.items()},
        "captures": captures,
        "annotations": [],
    }
    Path(f"{name}.sigmf-meta").write_text(json.dumps(metadata, indent=1))
    Path(f"{name}.sigmf-data").write_bytes(encoded("<f4").tobytes() if data is None else data)


@pytest.mark.parametrize("order", ["le", "be"])
@pytest.mark.parametrize("kind", ["f32", "f64", "i32", "i16", "i8", "u32", "u16", "u8"])
def test_every_complex_datatype(kind, order):
    component = f"{'<' if order == 'le' else '>'}{kind[0]}{int(kind[1:]) // 8}"
    write_sigmf(
        data=encoded(component).tobytes(), datatype=f"c{kind}" + f"_{order}" * (kind[1:] != "8")
    )
    np.testing.assert_array_equal(read("rec.sigmf-meta"), SAMPLES)


@pytest.mark.parametrize(
    "names", [["rec"], ["rec.sigmf-data"], ["rec.sigmf-data", "rec.sigmf-meta"], ["rec."]]
)
def test_sigmf_by_any_of_its_names(names):
    write_sigmf()
    np.testing.assert_array_equal(read(*names), SAMPLES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_metadata_as_windows_saves_it(encoding):
    write_sigmf(author="AUTHOR")
    text = Path("rec.sigmf-meta").read_text().replace("\n", "\r\n").replace("AUTHOR", "café")
    Path("rec.sigmf-meta").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(read("rec"), SAMPLES)


def test_numbers_in_quotes_and_a_missing_channel_count():
    write_sigmf(num_channels="2", sample_rate="1e6")
    np.testing.assert_array_equal(read("rec"), SAMPLES)
    assert open_recording(["rec"]).sample_rate == 1e6
    with pytest.raises(ValueError, match="--antennas is 4"):
        read("rec", antennas=4)
    Path("rec.sigmf-meta").write_text('{"global": {"core:datatype": "cf32_le"}}')
    np.testing.assert_array_equal(read("rec", antennas=2), SAMPLES)


def test_header_bytes_trailing_bytes_and_captures():
    data = encoded("<f4").tobytes()
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 5, "core:global_index": 1000},
        {"core:sample_start": 100, "core:header_bytes": 3, "core:global_index": 1100},
        {"core:sample_start": 200, "core:global_index": 5000},
    ]
    write_sigmf(data=b"", captures=captures, trailing_bytes=40, dataset="other.bin")
    Path("other.bin").write_bytes(b"12345" + data[:1600] + b"abc" + data[1600:] + b"x" * 40)
    np.testing.assert_array_equal(read("rec"), SAMPLES)
    assert open_recording(["rec"]).indices == {0: 1000, 200: 5000}


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz"])
def test_an_archive_from_the_sigmf_package(suffix):
    write_sigmf()
    sigmf.sigmffile.fromfile("rec").archive("packed.sigmf")
    if suffix == ".sigmf.gz":
        import gzip

        Path("packed.sigmf.gz").write_bytes(gzip.compress(Path("packed.sigmf").read_bytes(), 1))
    np.testing.assert_array_equal(read("packed" + suffix), SAMPLES)


def test_a_collection_gives_the_antennas_in_its_own_order():
    for name, antenna in ("b", 0), ("a", 1):
        write_sigmf(name, encoded("<f4", LEVELS[:, antenna]).tobytes(), num_channels=1)
    sigmf.SigMFCollection(["b.sigmf-meta", "a.sigmf-meta"]).tofile("array")
    np.testing.assert_array_equal(read("array.sigmf-collection"), SAMPLES)
    with tarfile.open("all.sigmf", "w") as archive:
        for path in *Path().glob("?.sigmf-*"), Path("array.sigmf-collection"):
            archive.add(path, f"{path.stem}/{path}" if len(path.stem) == 1 else str(path))
    np.testing.assert_array_equal(read("all.sigmf"), SAMPLES)


def test_what_gnu_radios_own_sinks_write():
    graph, source = gr.top_block(), blocks.vector_source_c(SAMPLES[0].tolist())
    graph.connect(
        source, blocks.sigmf_sink_minimal(8, "rec", 960e3, float("nan"), "", "", "", True)
    )
    graph.connect(source, blocks.file_sink(8, "rec.cfile"))
    finish(graph)
    graph.disconnect_all()
    np.testing.assert_array_equal(read("rec.sigmf-meta", "rec.cfile"), SAMPLES[[0, 0]])


@pytest.mark.parametrize(
    ("suffix", "component"),
    [("cfile", "<f4"), ("cf32", "<f4"), ("sc16", "<i2"), ("CS8", "i1"), ("cu8", "u1")],
)
def test_raw_files_interleaved_or_one_per_antenna(suffix, component):
    encoded(component).tofile(f"all.{suffix}")
    for antenna in 0, 1:
        encoded(component, LEVELS[:, antenna]).tofile(f"{antenna}.dat")
    np.testing.assert_array_equal(read(f"all.{suffix}", antennas=2), SAMPLES)
    np.testing.assert_array_equal(read("0.dat", "1.dat", datatype=suffix), SAMPLES)


def test_a_short_antenna_goes_on_as_silence(caplog):
    SAMPLES[0].tofile("0.cf32")
    Path("1.cf32").write_bytes(SAMPLES[1, :500].tobytes() + b"cut")
    expected = SAMPLES.copy()
    expected[1, 500:] = 0
    np.testing.assert_array_equal(read("0.cf32", "1.cf32"), expected)
    assert "1.cf32 ends after 500" in caplog.text


@pytest.mark.parametrize("component", ["u1", "<i2", "<i4", "<f4", "24 bits"])
def test_iq_wav(component):
    if component == "24 bits":
        with wave.open("iq.wav", "wb") as out:
            out.setparams((2, 3, 1_000_000, 0, "NONE", ""))
            out.writeframes(encoded("<i4", LEVELS[:, 0]).view("u1").reshape(-1, 4)[:, 1:].tobytes())
    else:
        wavfile.write("iq.wav", 1_000_000, encoded(component, LEVELS[:, 0]))
    np.testing.assert_array_equal(read("iq.wav"), SAMPLES[:1])
    assert open_recording(["iq.wav"]).sample_rate == 1e6


@pytest.mark.parametrize(
    "array",
    [SAMPLES, SAMPLES.T, SAMPLES.copy(), SAMPLES.T.copy(), SAMPLES.astype(">c16"), SAMPLES[0]],
)
def test_npy_in_any_layout(array):
    np.save("x.npy", array)
    np.testing.assert_array_equal(read("x.npy"), SAMPLES[: array.ndim])


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ({"datatype": "rf32_le", "num_channels": 1}, "real samples"),
        ({"datatype": "cf16"}, "unknown datatype"),
        ({"datatype": None}, "--datatype"),
        ({"num_channels": 65}, "num_channels"),
        ({"sample_rate": "fast"}, "sample_rate"),
        ({"dataset": "gone"}, "does not exist"),
        ({"data": b""}, "no samples"),
        ({"author": "x" * (17 << 20)}, "limit of 16 MiB"),
        ({"captures": [{"core:sample_start": 9}, {"core:sample_start": 1}]}, "in order"),
        (
            {
                "captures": [
                    {"core:global_index": 9},
                    {"core:sample_start": 5, "core:global_index": 9},
                ]
            },
            "backwards",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_metadata_is_refused_by_cause(header, cause):
    write_sigmf(**header)
    with pytest.raises(ValueError, match=cause):
        read("rec")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("x.dat", "--datatype"),
        ("x.sigmf-data", "--datatype"),
        ("x.wav", "not a WAV"),
        ("x.npy", "not a .npy"),
        ("x.sigmf", "archive"),
        ("x.sigmf-meta", "not valid JSON"),
    ],
)
def test_a_file_that_does_not_explain_itself_is_refused(name, cause):
    Path(name).write_bytes(b"0123456789abcdef" * 9)
    with pytest.raises(ValueError, match=cause):
        read(name)
