"""Series whose meaning only a vendor's habits tell."""

import nibabel as nib
import numpy as np
import pytest
from dicom import makers
from dicom.makers import enhanced, frame, headers, image, item, pixels, scans, stack, write

from mri_denoise.io.files import load, save
from mri_denoise.io.grid import data_on_grid


def private(datasets, group, creator, element, vr, value):
    for dataset in datasets:
        dataset.private_block(group, creator, create=True).add_new(element, vr, value)
    return datasets


def ge_sequence(datasets, name):
    return private(datasets, 0x19, "GEMS_ACQU_01", 0x9C, "LO", name)


@pytest.mark.parametrize(
    ("mode", "forward", "backward"),
    [(0, [0, 1, 2, 3], []), (1, [], [0, 1, 2, 3]), (2, [1, 3], [0, 2]), (3, [0, 2], [1, 3])],
)
def test_ges_reversed_volumes_are_turned_over_and_kept_apart(tmp_path, mode, forward, backward):
    stored = pixels(4, 2)
    files = ge_sequence(stack(stored), "research/ABCD/epi_pepolar")
    for i, dataset in enumerate(private(files, 0x19, "GEMS_ACQU_01", 0xB3, "DS", mode)):
        dataset.TemporalPositionIdentifier = i // 2 + 1
    write(tmp_path / "in", files)
    wanted = [(stored[at], step) for at, step in ((forward, 1), (backward, -1)) if at]
    for scan, (volumes, step) in zip(scans(tmp_path / "in"), wanted, strict=True):
        volume = scan.load()
        np.testing.assert_array_equal(volume.data, volumes[:, :, ::step].T)
        assert volume.warnings == ()
        save(volume, tmp_path / scan.name)
        np.testing.assert_array_equal(headers(tmp_path / scan.name)[0].pixel_array, volumes[0, 0])


@pytest.mark.parametrize("name", ["ge-pepolar-alternating", "ge-fieldmap-and-magnitude"])
def test_real_ge_series_are_split_as_dcm2niix_splits_them(real_data, tmp_path, name):
    source = real_data / "exports" / name
    theirs = [p for p in makers.converted(source, tmp_path / "n") if "fieldmaphz" not in p.name]
    ours = [scan.load() for scan in scans(source) if not scan.skip_reason]
    theirs.sort(key=lambda path: len(path.name))  # it adds 1000 to the reversed series' number
    for volume, path in zip(ours, theirs, strict=True):
        np.testing.assert_array_equal(volume.data, data_on_grid(load(path), "", volume, ""))


@pytest.mark.parametrize(("locations", "thickness"), [(4, 3), (2, 6)])
def test_ges_field_map_is_not_a_time_point_of_its_magnitude(tmp_path, locations, thickness):
    tags = {"ImagesInAcquisition": 8, "SpacingBetweenSlices": 3, "SliceThickness": thickness}
    files = ge_sequence(stack(pixels(2, 4), **tags), "3db0map")
    write(tmp_path, private(files, 0x21, "GEMS_RELA_01", 0x4F, "SS", locations))
    magnitude, field_map = scans(tmp_path)
    np.testing.assert_array_equal(magnitude.load().data, pixels(2, 4)[1].T)
    assert "field map" in field_map.skip_reason


def test_ges_group_delay_counts_in_the_time_between_volumes(tmp_path):
    write(tmp_path, private(stack(pixels(3, 2)), 0x43, "GEMS_PARM_01", 0x7C, "FL", 3.0))
    assert load(tmp_path).time_step == 5


def test_a_short_pause_shows_in_the_trigger_times(tmp_path):
    write(tmp_path, [image(pixels(), InstanceNumber=t + 1, TriggerTime=2100 * t) for t in range(3)])
    assert load(tmp_path).time_step == pytest.approx(2.1)


@pytest.mark.parametrize(
    ("image_type", "is_map"),
    [
        (r"DERIVED\PRIMARY\ASL\NORM\RELCBF\DIS2D", True),
        (r"DERIVED\PRIMARY\ASL\NORM\DIS2D\SUB\TTEST", True),
        (r"DERIVED\PRIMARY\PERFUSION\TTP", True),
        (r"DERIVED\PRIMARY\ASL\PERFUSION_ASL", False),  # GE keeps nothing nearer the source
        (r"ORIGINAL\PRIMARY\PERFUSION_FFE\PERFUSION\FFE", True),
        (r"ORIGINAL\PRIMARY\ASL\NONE\NORM", False),
        (r"ORIGINAL\PRIMARY\PERFUSION\NONE", False),
        (r"DERIVED\PRIMARY\PERFUSION\ND\MOCO", False),
    ],
)
def test_perfusion_maps_are_skipped_and_their_sources_are_not(tmp_path, image_type, is_map):
    write(tmp_path, [image(pixels(), ImageType=image_type)])
    assert ("computed map" in (scans(tmp_path)[0].skip_reason or "")) == is_map


def test_an_enhanced_philips_perfusion_map_is_told_by_its_private_type(tmp_path):
    own = private([item()], 0x2005, "Philips MR Imaging DD 001", 0x11, "CS", "PERFUSION")
    frames = private([frame(0)], 0x2005, "Philips MR Imaging DD 005", 0x0F, "SQ", own)
    write(tmp_path, [enhanced(pixels(1), frames)])
    assert "computed map" in scans(tmp_path)[0].skip_reason


@pytest.mark.parametrize("lost", [0, 1])
def test_philips_asl_is_judged_by_its_labels_and_phases(tmp_path, lost):
    files = []
    for label, phase in np.ndindex(2, 3):
        one = [image(pixels(), InstanceNumber=1 + phase + 48 * label)]
        private(one, 0x2005, "Philips MR Imaging DD 005", 0x29, "CS", ["CONTROL", "LABEL"][label])
        files += private(one, 0x2001, "Philips Imaging DD 001", 0x08, "IS", phase + 1)
    write(tmp_path, files[lost:])
    assert sum("missing" in warning for warning in load(tmp_path).warnings) == lost


def split_run(stored, first=7001, **tags):
    """As Siemens XA exports a run as classic files: a series for each volume."""
    tags = {
        "ImageType": ["ORIGINAL", "PRIMARY", "M", "ND", "MFSPLIT"],
        "Manufacturer": "Siemens Healthineers",
        "SoftwareVersions": "syngo MR XA30",
        "SeriesTime": f"19{first // 1000:02}15",
    } | tags
    return [stack(volume, series=first + t, **tags) for t, volume in enumerate(stored)]


@pytest.mark.parametrize(
    ("first", "tags"), [(7001, {}), (25001, {"ImageType": ["ORIGINAL", "PRIMARY", "M", "ND"]})]
)
def test_a_series_for_each_time_point_is_assembled_and_written_as_one(tmp_path, first, tags):
    stored = pixels(11, 3)
    for t, files in enumerate(split_run(stored, first, **tags)):
        write(tmp_path / "in" / str(t), files)
    write(tmp_path / "in" / "next", split_run(stored[:1], first + 1000, **tags)[0])
    run, next_run = scans(tmp_path / "in")
    assert (run.name, next_run.name) == (f"{first}_t1", f"{first + 1000}_t1")
    volume = run.load()
    assert volume.warnings == ()
    save(volume, tmp_path / "out")
    (theirs,) = makers.converted(tmp_path / "out", tmp_path / "n")
    assert nib.load(theirs).shape[3] == 11
    for again in (volume, load(tmp_path / "out"), load(theirs)):
        np.testing.assert_array_equal(data_on_grid(again, "", volume, ""), stored.T)


def test_a_lost_series_of_a_split_run_is_a_warning(tmp_path):
    volumes = split_run(pixels(4, 2))
    write(tmp_path, volumes[0] + volumes[1] + volumes[3])
    assert "may be missing" in load(tmp_path).warnings[0]


def test_other_makers_series_numbers_do_not_make_a_run(tmp_path):
    write(tmp_path, stack(pixels(2), series=1001) + stack(pixels(2), series=1002))
    assert len(scans(tmp_path)) == 2
