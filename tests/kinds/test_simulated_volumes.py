from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from fusion import simulate
from tests.helpers import OBLIQUE, ROOT, load, save


def boundary(truth):
    cross = ndimage.generate_binary_structure(truth.ndim, 1)
    return ndimage.maximum_filter(truth, footprint=cross) != ndimage.minimum_filter(
        truth, footprint=cross
    )


def test_voxelwise_raters_have_the_stated_mean_accuracy():
    made = simulate.volumes("voxelwise", raters=2, labels=4, accuracy=[0.93, 0.3])
    for rated, expected in zip(made.raters.values(), [0.93, 0.3], strict=True):
        found = np.mean([np.mean(rated[made.truth == label] == label) for label in range(4)])
        assert found == pytest.approx(expected, abs=0.01)


def test_boundary_raters_err_at_boundaries_without_bias():
    made = simulate.volumes("boundary", raters=1, labels=2, accuracy=0.8)
    wrong, edge = made.raters["rater1"] != made.truth, boundary(made.truth)
    assert 0.14 < wrong.sum() / edge.sum() <= 0.2  # some shifts undo others
    assert edge[wrong].mean() > 0.9
    assert made.truth[wrong].mean() == pytest.approx(0.5, abs=0.05)


def test_warps_have_the_stated_size():
    ramp = np.broadcast_to(np.arange(200)[:, None, None], (200, 40, 40))
    shift = simulate.volumes(truth=ramp, raters=1, displacement=3).raters["rater1"] - ramp
    assert shift.std() == pytest.approx(3, rel=0.1)
    assert np.abs(np.diff(shift, axis=0)).mean() < 0.5


def test_any_truth_image_keeps_its_grid_and_values(cli, refused):
    truth = save("mine.nii", np.arange(60).reshape(5, 4, 3) // 20 * 1000, OBLIQUE, np.int16)
    command = "simulate", "volumes", "--model", "boundary", "--truth", truth, "-o", "made"
    cli(*command)
    np.testing.assert_allclose(nib.load("made/rater5.nii.gz").affine, OBLIQUE, atol=1e-5)
    assert set(load("made/rater5.nii.gz").ravel()) == {0, 1000, 2000}
    assert "already holds" in refused(*command)


@pytest.mark.parametrize(
    "flags",
    ["--accuracy 0.9", "--model x", "--raters 0", "--shape 3", "--labels 1", "--displacement 1,2"],
)
def test_bad_settings_are_refused(refused, flags):
    assert flags.split()[0][2:] in refused("simulate", "volumes", *flags.split(), "-o", "made")


def test_the_example_is_what_the_command_makes(cli):
    cli("simulate", "volumes", "-o", "made")
    for path in Path("made").iterdir():
        assert np.mean(load(path) == load(ROOT / "data" / "volumes" / path.name)) > 0.9999
