from mri_denoise.errors import unknown_name


def test_a_plugins_name_in_capitals_is_suggested_as_it_is_spelt():
    assert "Did you mean 'BM4D'?" in str(unknown_name("method", "BM4", ["llt", "BM4D"]))
