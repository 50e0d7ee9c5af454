# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens a recording of any kind, which it tells by its names and its first bytes."""

import lzma
import sys
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from ..support import files
from . import containers
from .formats import SampleFormat
from .metadata import ARCHIVE, DATA, META, Metadata, sigmf_paths
from .recording import Recording, Stream, check_channel

STANDARD_INPUT = "-"
#: What reading a damaged file or archive can raise.
DAMAGE = (OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)

_ZIP = b"PK\3\4"
_COMPRESSED = (b"\x1f\x8b\x08", b"\xfd7zXZ\0", b"BZh91AY", _ZIP)
_TEXT = frozenset("\t\n\r" + "".join(map(chr, range(32, 127))))
_FOREIGN = {b"MATLAB ": "a MATLAB", b"\x89HDF\r\n": "an HDF5", b"TDSm": "a TDMS", b"fLaC": "a FLAC"}
_WAY_OUT = "Save the samples as raw I and Q, as .npy, as WAV or as SigMF."


@contextmanager
def open_recording(
    path: files.PathLike, sample_format: str | None = None, channel: int | None = None
) -> Iterator[Recording]:
    """A SigMF recording by any of its names, a file with a header, or else raw samples.

    "-" is standard input. `sample_format` overrides what the file or its suffix says.
    """
    chosen = None if sample_format is None else SampleFormat.named(sample_format)
    with ExitStack() as stack:
        recording = _Opener(stack, chosen, channel or 0).open(path)
        channels = recording.channels * recording.rows
        with files.naming(recording.name):
            check_channel(channel or 0, channels)
        recording.channel = channel or 0
        if channel is None and channels > 1:
            recording.notes.append(
                f"{recording.name} has {channels} channels, and this is channel 0. "
                "Choose another with --channel."
            )
        yield recording


class _Opener:
    def __init__(self, stack: ExitStack, sample_format: SampleFormat | None, channel: int) -> None:
        self._stack, self._format, self._channel = stack, sample_format, channel
        self._paths: list[Path] = []

    def open(self, path: files.PathLike) -> Recording:
        if str(path) == STANDARD_INPUT:
            recording = self._standard_input()
        elif meta := _metadata_of(given := Path(path).expanduser()):
            recording = self._sigmf(meta, given)
        else:
            archive = Path(f"{given}{ARCHIVE}")
            recording = self._file(archive if archive.is_file() and not given.exists() else given)
        recording.paths = self._paths
        return recording

    def _stream(self, path: Path) -> Stream:
        self._paths.append(path)
        try:
            if path.is_dir():
                raise ValueError(f"{path} is a folder. Name a file of samples.")
            file = self._stack.enter_context(path.open("rb", buffering=0))
        except OSError as error:
            raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        return Stream(file, pipe=not path.is_file())

    def _standard_input(self) -> Recording:
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("Standard input has no samples. Pipe some into it, or name a file.")
        self._paths.append(Path("/dev/stdin"))
        file = open(sys.stdin.fileno(), "rb", buffering=0, closefd=False)  # noqa: SIM115
        return self._by_content(Path("standard input"), Stream(file, pipe=True))

    def _file(self, path: Path) -> Recording:
        if path.suffix.lower() == ".sigmf-collection":
            raise ValueError(f"{path} is a SigMF collection. Name one of its recordings.")
        # File Meta's detached headers may be named in place of their samples.
        path = path.with_suffix("") if path.suffix == ".hdr" else path
        stream, detached = self._stream(path), Path(f"{path}.hdr")
        if path.is_file() and _is_archive(stream.peek(512)):
            return self._archive(path)
        headers = self._stream(detached) if detached.is_file() else None
        return self._by_content(path, stream, headers)

    def _by_content(self, path: Path, stream: Stream, headers: Stream | None = None) -> Recording:
        name, start = str(path), stream.peek(512)
        with files.naming(name):
            if containers.is_wav(start):
                recording = containers.wav(name, stream)
            elif containers.is_sdriq(start):
                recording = containers.sdriq(name, stream)
            elif containers.is_npy(start):
                recording = containers.numpy_array(name, stream, self._channel)
            elif containers.is_file_meta(start):
                recording = containers.file_meta(name, stream, stream)
            elif headers and containers.is_file_meta(headers.peek(512)):
                recording = containers.file_meta(name, stream, headers)
            else:
                self._refuse_others(path, start)
                recording = Recording(name, stream, SampleFormat.of_suffix(path), raw=True)
        recording.sample_format = self._format or recording.sample_format
        return recording

    def _refuse_others(self, path: Path, start: bytes) -> None:
        """What has no header that we know is raw samples, unless it is clearly something else."""
        if not start:
            raise ValueError("it is empty. Was anything recorded?")
        if _is_archive(start):
            raise ValueError("it is an archive, or compressed. Name its file, or unpack it.")
        for magic, kind in _FOREIGN.items():
            if start.startswith(magic):
                raise ValueError(f"it is {kind} file, which is not read. {_WAY_OUT}")
        if self._format:
            return
        if path.suffix.lower() == DATA:
            raise ValueError(
                f"its metadata, {sigmf_paths(path)[0].name}, is missing. Put that beside it, or "
                "give --format to read the bare samples."
            )
        if path.suffix.lower() in (".wav", ".npy", ARCHIVE):
            raise ValueError(
                f"it does not begin as {path.suffix} files do. If it is raw, give --format."
            )
        if _is_text(start):
            raise ValueError(f"it is text, which is not read. {_WAY_OUT}")

    def _sigmf(self, meta: Path, given: Path) -> Recording:
        self._paths.append(meta)
        metadata = Metadata(files.read_json(meta))
        usual = given if given.suffix.lower() == DATA else sigmf_paths(meta)[1]
        with files.naming(meta):
            data = meta.parent / metadata.dataset(usual.name)
            if metadata.head.get("core:metadata_only") and not data.exists():
                raise ValueError("it is metadata only, and comes with no samples.")
        if data.exists() and not data.is_file():
            raise ValueError(f"{data} is not a regular file. Name a file of samples.")
        stream = self._stream(data)
        with files.naming(meta):
            return metadata.recording(str(data), stream, data.stat().st_size, self._format)

    def _archive(self, path: Path) -> Recording:
        """The one recording in a SigMF archive, which is read in place."""
        with files.naming(path):
            try:
                members = self._members(path)
                metas = [name for name in members if name.suffix.lower() == META]
                metas = [name for name in metas if not name.name.startswith("._")]  # from macOS
                if len(metas) != 1:
                    raise ValueError(
                        f"this archive holds {len(metas)} SigMF recordings. Unpack it, and name "
                        "the file to decode."
                    )
                metadata = _read_metadata(metas[0], members[metas[0]][1]())
                data = metas[0].parent / metadata.dataset(metas[0].with_suffix(DATA).name)
                if data not in members:
                    raise ValueError(f"this archive lacks its samples, {data}.")
                size, opened = members[data]
                return metadata.recording(str(path), Stream(opened()), size, self._format)
            except (*DAMAGE, RuntimeError):
                raise ValueError(
                    "it is a damaged archive, or compressed and no SigMF archive. Unpack it, or "
                    "pipe the samples into `paffma decode -`."
                ) from None

    def _members(self, path: Path) -> dict[PurePosixPath, tuple[int, Callable[[], IO[bytes]]]]:
        """Each file's size, and what opens it."""
        if zipfile.is_zipfile(path) and not tarfile.is_tarfile(path):
            zipped = self._stack.enter_context(zipfile.ZipFile(path))
            return {
                PurePosixPath(item.filename): (item.file_size, partial(zipped.open, item))
                for item in zipped.infolist()
            }
        tar = self._stack.enter_context(tarfile.open(path))  # noqa: SIM115
        return {
            PurePosixPath(item.name): (item.size, partial(tarfile.ExFileObject, tar, item))
            for item in tar
            if item.isfile()
        }


def _is_archive(start: bytes) -> bool:
    return start.startswith(_COMPRESSED) or start[257:262] == b"ustar"


def _is_text(start: bytes) -> bool:
    """Quiet 8-bit samples can all be printable, but then none is a line end or a comma."""
    marked = start.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = start.decode("utf-16" if marked else "utf-8-sig", errors="replace")
    return _TEXT.issuperset(text) and ("\n" in text or "," in text)


def _metadata_of(given: Path) -> Path | None:
    """The SigMF metadata that a name stands for: its own, its dataset's, or their stem."""
    suffix, meta = given.suffix.lower(), sigmf_paths(given)[0]
    if suffix == META:
        return given
    if meta.is_file() and (suffix == DATA or not given.is_file()):
        return meta
    for beside in (meta, given.parent / f"{given.stem}{META}"):
        with suppress(ValueError):
            if beside.is_file() and Metadata(files.read_json(beside)).dataset("") == given.name:
                return beside
    return None


def _read_metadata(name: PurePosixPath, member: IO[bytes]) -> Metadata:
    with tempfile.NamedTemporaryFile() as copy:
        copy.write(member.read(files.MAX_BYTES + 1))
        copy.flush()
        try:
            return Metadata(files.read_json(copy.name))
        except ValueError as error:
            raise ValueError(str(error).replace(copy.name, str(name))) from None
