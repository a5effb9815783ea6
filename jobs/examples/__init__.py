"""The shipped jobs."""

from pathlib import Path

from ...core.errors import InputError, suggest

FOLDER = Path(__file__).parent


def example_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def find_example(name: str) -> Path:
    if name.lower() not in (examples := example_files()):
        raise InputError(f'"{name}" is not a shipped example. {suggest(name, examples)}')
    return examples[name.lower()]


def files_named_in(text: str) -> list[Path]:
    """The shipped files that a job's text names."""
    return [path for path in sorted(FOLDER.iterdir()) if path.is_file() and f'"{path.name}' in text]


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy an example and the files that it names. No file is replaced."""
    job = find_example(name)
    copies = {folder / path.name: path.read_bytes() for path in (job, *files_named_in(job.read_text("utf-8")))}
    try:
        for path in (path for path, content in copies.items() if path.exists() and path.read_bytes() != content):
            raise InputError("is there already, and differs. Choose another --to, or move it.", file=str(path))
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in copies.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror}). Choose another --to.", file=str(folder)) from None
    return list(copies)
