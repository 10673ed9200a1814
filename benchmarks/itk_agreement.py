"""How closely `staple` reproduces SimpleITK on real segmentations. The tests use this too."""

import nibabel as nib
import numpy as np
import SimpleITK as sitk

import fusion

SETS = ("lidc", "brats", "kits", "oasis")


def cases_of(folder):
    """A list of raters' files for each image in a public set."""
    folders = sorted(path for path in folder.iterdir() if path.is_dir()) or [folder]
    return [sorted(p for p in f.glob("*.nii.gz") if "truth" not in p.name) for f in folders]


def compare(paths):
    """Disputed voxels where we agree, those that ITK decided, and the largest binary rate gap."""
    arrays = np.array([np.asanyarray(nib.load(path).dataobj) for path in paths])
    values = np.unique(arrays)
    codes = np.searchsorted(values, arrays).astype(np.uint8)  # ITK's cost follows the top value
    images = [sitk.GetImageFromArray(code) for code in codes]
    result, gap = fusion.fuse(paths, "staple"), None
    if len(values) == 2:
        staple = sitk.STAPLEImageFilter()
        chance = sitk.GetArrayFromImage(staple.Execute(images))
        theirs = np.where(chance == 0.5, 2, chance > 0.5)
        rates = [(rater.sensitivity, rater.specificity) for rater in result.raters.values()]
        gap = np.abs(np.transpose(rates) - [staple.GetSensitivity(), staple.GetSpecificity()]).max()
    else:
        theirs = sitk.GetArrayFromImage(sitk.MultiLabelSTAPLE(images))
    counted = (codes != codes[0]).any(axis=0) & (theirs < len(values))
    return np.sum(values[theirs[counted]] == result.labels[counted]), counted.sum(), gap


def agreement(folder):
    same, disputed, gaps = zip(*map(compare, cases_of(folder)), strict=True)
    return sum(same) / sum(disputed), sum(disputed), None if None in gaps else max(gaps)


if __name__ == "__main__":
    from measure import PUBLIC, row, table

    table("Set", "Disputed voxels", "Same label", "Largest gap in sensitivity or specificity")
    for name in SETS:
        share, disputed, gap = agreement(PUBLIC / "volumes" / name)
        row(name, f"{disputed:,}", f"{share:.2%}", "" if gap is None else f"{gap:.0e}")
