"""NIfTI in and out, with nibabel as the independent reader and writer."""

import gzip

import nibabel as nib
import numpy as np
import pytest
from support import cli_results, head, read_image, rician, write_image

from mri_denoise import load, save
from mri_denoise.errors import InputError
from mri_denoise.io.grid import data_on_grid

VOXELS = np.arange(6 * 5 * 4 * 3, dtype=np.int16).reshape(6, 5, 4, 3)
OBLIQUE = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.2, 0.1) * [1, 2, 3], [4, 5, 6])
KEPT = ["qform_code", "sform_code", "quatern_b", "qoffset_x", "srow_x", "srow_z", "pixdim"]
KEPT += ["xyzt_units", "toffset", "slice_code", "slice_duration", "dim_info", "descrip", "dim"]


def described(kind, order):
    image = kind(VOXELS, None, kind.header_class(endianness=order))
    image.set_data_dtype(np.int16)
    image.set_qform(OBLIQUE, code=1)
    image.set_sform(OBLIQUE + np.eye(4, k=3), code=4)
    header = image.header
    header.set_xyzt_units("mm", "msec")
    header.set_dim_info(0, 1, 2)
    header.set_slope_inter(0.5, 10)
    header["pixdim"][4], header["toffset"], header["descrip"] = 2000, 3, b"as scanned"
    header["slice_code"], header["slice_duration"] = 1, 0.25
    header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"a comment"))
    return image


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (nib.Nifti1Image, "a.nii"),
        (nib.Nifti2Image, "a.nii.gz"),
        (nib.Nifti1Pair, "a.hdr"),
        (nib.Nifti2Pair, "a.img.gz"),
    ],
)
def test_values_and_header_survive(tmp_path, kind, name, order):
    nib.save(described(kind, order), tmp_path / name)
    volume = load(tmp_path / name)
    assert (volume.spacing, volume.time_step) == (pytest.approx((1, 2, 3)), 2)
    save(volume, tmp_path / "out.nii.gz")
    before, after = nib.load(tmp_path / name), nib.load(tmp_path / "out.nii.gz")
    assert after.get_data_dtype() == np.float32
    assert np.array_equal(after.get_fdata(), VOXELS * 0.5 + 10)
    assert all(np.array_equal(before.header[key], after.header[key]) for key in KEPT)
    assert after.header.extensions[0].get_content() == b"a comment"


@pytest.mark.parametrize(
    "shape", [(7,), (7, 6), (7, 1, 5), (7, 6, 5, 1), (7, 6, 5, 2, 1), (7, 6, 1, 1, 2)]
)
def test_the_number_of_axes_is_kept(tmp_path, shape):
    save(load(write_image(tmp_path / "a.nii", np.ones(shape, np.uint8))), tmp_path / "b.nii")
    assert nib.load(tmp_path / "b.nii").shape == shape


@pytest.mark.parametrize(("unit", "mm"), [("meter", 2000), ("micron", 0.002), ("unknown", 2)])
def test_lengths_are_converted_to_millimetres(tmp_path, unit, mm):
    image = nib.Nifti1Image(VOXELS, np.diag([2, 2, 2, 1]))
    image.header.set_xyzt_units(unit)
    nib.save(image, tmp_path / "a.nii")
    assert load(tmp_path / "a.nii").spacing == pytest.approx((mm,) * 3)


def test_dtype_input_keeps_type_and_scaling(tmp_path):
    image = nib.Nifti1Image(np.rint(4 * rician(head(), 8)).astype(np.int16), np.eye(4))
    image.header.set_slope_inter(0.25, 0)
    nib.save(image, tmp_path / "a.nii")
    cli_results("denoise", tmp_path / "a.nii", "-o", tmp_path / "float.nii")
    cli_results("denoise", tmp_path / "a.nii", "-o", tmp_path / "int.nii", "--dtype", "input")
    stored = nib.load(tmp_path / "int.nii")
    assert (stored.get_data_dtype(), stored.dataobj.slope) == (np.int16, 0.25)
    assert np.abs(stored.get_fdata() - read_image(tmp_path / "float.nii")).max() <= 0.125


def test_content_decides_whether_a_file_is_gzipped(tmp_path):
    plain = write_image(tmp_path / "a.nii", VOXELS).read_bytes()
    (tmp_path / "B.NII").write_bytes(gzip.compress(plain))
    (tmp_path / "C.Nii.Gz").write_bytes(plain)
    assert all(np.array_equal(load(tmp_path / n).data, VOXELS) for n in ("B.NII", "C.Nii.Gz"))


@pytest.mark.parametrize("shape", [(6, 5, 4), (128, 128, 40)])
@pytest.mark.parametrize(
    "stray", [b"\n", b"stray" * 50000, bytes(512), b"\x1f\x8b\x08cut"], ids=len
)
def test_stray_bytes_after_the_compressed_data_are_ignored(tmp_path, shape, stray):
    voxels = np.random.default_rng(0).random(shape, np.float32)
    path = write_image(tmp_path / "a.nii.gz", voxels)
    path.write_bytes(path.read_bytes() + stray)
    assert np.array_equal(load(path).data, voxels)


def test_a_file_of_several_gzip_members_is_read_whole(tmp_path):
    plain = write_image(tmp_path / "a.nii", VOXELS).read_bytes()
    members = [gzip.compress(plain[start : start + 100]) for start in range(0, len(plain), 100)]
    (tmp_path / "b.nii.gz").write_bytes(bytes(3).join(members))
    assert np.array_equal(load(tmp_path / "b.nii.gz").data, VOXELS)


def with_field(content, name, index, value):
    header = nib.Nifti1Header(content[:348], check=False)
    header[name][index] = value
    return header.binaryblock + content[348:]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda b: b"", "empty"),
        (lambda b: b[:200], "truncated inside its header"),
        (lambda b: b[:-9], "truncated, with 355 of 360"),
        (lambda b: gzip.compress(b)[:-30], "truncated"),
        (lambda b: gzip.compress(b)[:-8] + bytes(8), "damaged"),
        (lambda b: b"<html>" * 99, "not a NIfTI file"),
        (lambda b: with_field(b, "pixdim", 2, 0), "spacing along axis 2 is 0"),
        (lambda b: with_field(b, "pixdim", 1, -1), "spacing along axis 1 is -1"),
        (lambda b: with_field(b, "pixdim", 3, np.nan), "spacing along axis 3 is nan"),
        (lambda b: with_field(b, "dim", slice(1, 5), 30000), "above the limit"),
        (lambda b: with_field(b, "dim", [0, 5], 5), "5-D"),
        (lambda b: with_field(b, "intent_code", ..., 3006), "CIFTI"),
        (lambda b: gzip.compress(b)[:-8] + bytes(8) + b"stray", "damaged"),
        (lambda b: gzip.compress(b)[:-4], "truncated"),
        (lambda b: with_field(b, "datatype", ..., 128), "RGB"),
    ],
)
def test_each_kind_of_bad_file_has_its_message(tmp_path, damage, message):
    path = write_image(tmp_path / "a.nii", VOXELS)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=rf"a\.nii: .*{message}"):
        load(path)


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image])
def test_a_fuzzed_header_is_refused_clearly_or_survives_a_round_trip(tmp_path, kind):
    rng, path = np.random.default_rng(0), tmp_path / "a.nii"
    whole = np.frombuffer(described(kind, "<").to_bytes(), np.uint8)
    refused = 0
    for _ in range(400):
        content = whole.copy()
        places = rng.integers(0, len(whole) - VOXELS.nbytes, 6)
        content[places] = rng.choice([0, 1, 127, 128, 255, rng.integers(256)], 6)
        path.write_bytes(content.tobytes())
        try:
            volume = load(path)
        except InputError:
            refused += 1
            continue
        save(volume, tmp_path / "b.nii", overwrite=True)
        assert np.array_equal(load(tmp_path / "b.nii").data, volume.data, equal_nan=True)
    assert 20 < refused < 380


def test_another_axis_order_is_the_same_grid_but_a_shift_is_not(tmp_path):
    image = nib.Nifti1Image(VOXELS, OBLIQUE)
    nib.save(image, tmp_path / "a.nii")
    nib.save(image.as_reoriented([[2, -1], [0, 1], [1, -1]]), tmp_path / "b.nii")
    nib.save(nib.Nifti1Image(VOXELS, OBLIQUE + np.eye(4, k=3)), tmp_path / "c.nii")
    a, b, c = (load(tmp_path / f"{name}.nii") for name in "abc")
    assert np.array_equal(data_on_grid(b, "b", a, "a"), VOXELS)
    with pytest.raises(InputError, match=r"c \(.* is not on the grid of a \("):
        data_on_grid(c, "c", a, "a")


def test_real_files_read_as_nibabel_reads_them(real_data):
    paths = sorted((real_data / "nifti").iterdir())
    assert paths
    for path in paths:
        volume, theirs = load(path), nib.load(path)
        assert np.allclose(volume.data, theirs.get_fdata(), rtol=1e-6), path
        assert np.allclose(volume.affine, theirs.affine), path
