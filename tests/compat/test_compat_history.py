"""Where a release's files come from, in each kind of copy of the project."""

import pytest

from .releases import NoHistory, archive, git


@pytest.fixture
def origin(tmp_path):
    """A repository of two commits, and the name of the first."""
    folder = tmp_path / "origin"
    git(tmp_path, "init", folder)
    for text in "the release", "today":
        (folder / "file").write_text(text)
        git(folder, "add", "file")
        git(folder, "-c", "user.name=test", "-c", "user.email=test@example.org", "commit",
            "--no-gpg-sign", "-m", text)
    return folder, git(folder, "rev-parse", "HEAD^").decode().strip()


def test_a_full_clone_has_the_release(origin):
    folder, commit = origin
    assert b"the release" in archive(commit, folder)
    with pytest.raises(NoHistory, match="^no git history.*does not have that commit"):
        archive("1" * 40, folder)


def test_a_shallow_clone_asks_its_origin(origin, tmp_path):
    folder, commit = origin
    clone = tmp_path / "clone"
    git(tmp_path, "clone", "--depth=1", folder.as_uri(), clone)
    assert b"the release" in archive(commit, clone)
    folder.rename(tmp_path / "gone")
    with pytest.raises(NoHistory, match="^no git history.*shallow"):
        archive(commit, clone)


def test_a_tarball_has_no_history(tmp_path):
    with pytest.raises(NoHistory, match="^no git history.*not a clone"):
        archive("1" * 40, tmp_path)
