"""What users stored with a release opens, and gives the same results, in this one."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from mne.io import read_raw

from spdlearn.evaluation import compare
from spdlearn.report import write_report
from spdlearn.saving._format import FORMAT_VERSION
from tests.formats.freeze import KINDS, expected, outputs

HERE = Path(__file__).parent


def stored(pattern):
    paths = sorted(HERE.glob(f"v*/{pattern}"))
    return pytest.mark.parametrize("path", paths, ids=[f"{p.parent.name}-{p.stem}" for p in paths])


def test_the_current_version_has_a_model_of_each_kind():
    assert {path.stem for path in HERE.glob(f"v{FORMAT_VERSION}/*.safetensors")} == set(KINDS)


@stored("*.safetensors")
def test_a_saved_model_predicts_as_it_did(path):
    raw = read_raw(path.with_name("simulated_raw.fif"), verbose=False)
    np.testing.assert_allclose(outputs(path, raw), expected(path), atol=1e-5)


@stored("*.zip")
def test_a_result_folder_is_drawn_and_compared(path, tmp_path):
    shutil.unpack_archive(path, tmp_path)
    page = write_report(tmp_path).read_text("utf-8")
    assert "<img" in page and "This page is incomplete" not in page
    assert all(table.notna().all().all() for table in compare(tmp_path).scores.values())
