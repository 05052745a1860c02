"""What each part of the model does, on phantoms whose truth is known."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

import gmrfseg
from gmrfseg import InputError
from tests.helpers import agreement, data, image, like, means, quick_fit, warned


@pytest.mark.parametrize(
    ("shape", "neighbours", "beta"),
    [((200, 200), 4, 0.7), ((200, 200), 8, 0.25), ((44, 44, 44), 6, 0.4), ((36, 36, 36), 18, 0.12)],
)
@pytest.mark.slow
def test_fit_recovers_a_potts_field(shape, neighbours, beta):
    phantom = gmrfseg.simulate("potts", shape=shape, neighbours=neighbours, beta=beta)
    result = gmrfseg.fit(phantom["scan"], neighbours=neighbours, pv=False, bias=False)
    assert means(result, "beta") == pytest.approx(beta, abs=0.03)
    np.testing.assert_allclose(means(result, "mu"), [100, 150, 200], atol=0.6)
    np.testing.assert_allclose(means(result, "sigma"), 12, atol=0.5)
    assert result.summary["converged"]
    assert result.summary["on_bound"] == []
    assert result.summary["warnings"] == []


def test_the_bound_of_beta_can_be_moved_and_is_reported(field):
    result = quick_fit(field["scan"], beta_max=0.3)
    assert 0.28 < means(result, "beta") <= 0.3
    assert result.summary["on_bound"] == ["beta"]
    assert warned(result, "bound of 0.3")


@pytest.mark.parametrize("beta", [0, 0.45])
def test_a_fixed_beta_stays_fixed(field, beta):
    parameters = quick_fit(field["scan"], beta=beta).summary["parameters"]
    assert (parameters["beta"]["mean"], parameters["beta"]["sd"]) == (beta, 0)
    assert "alpha" not in parameters


@pytest.mark.parametrize("pv", [True, False])
def test_32_classes(pv):
    labels = np.arange(1, 33).reshape(4, 8).repeat(12, axis=0).repeat(12, axis=1)
    scan = np.random.default_rng(0).normal(10.0 * labels, 1)
    result = quick_fit(image(scan), classes=32, pv=pv, bias=False)
    assert (data(result.dseg) == labels).mean() > 0.99


@pytest.mark.slow
def test_a_strong_bias_is_found_and_removed():
    flat = gmrfseg.simulate("brain", shape=(40, 48, 40), bias=0, noise=4)
    inside = data(flat["mask"]) > 0
    x, y, z = np.ix_(*[np.linspace(-1, 1, n) for n in inside.shape])
    field = 1 + 0.15 * np.sin(2 * x + 1) + 0.1 * y * z + 0.12 * y
    field /= field[inside].mean()
    scan = like(flat["scan"], data(flat["scan"]) * field)
    result, expected = quick_fit(scan), agreement(quick_fit(flat["scan"]).dseg, flat["labels"])
    bias, restored = data(result.images["bias"]), data(result.images["restored"])
    assert (bias - field)[inside].std() < 0.012
    assert bias[inside].mean() == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(restored * bias, data(scan), rtol=1e-5)
    assert agreement(result.dseg, flat["labels"]) > expected - 0.01
    assert agreement(quick_fit(scan, bias=False).dseg, flat["labels"]) < expected - 0.03


@pytest.mark.slow
def test_no_bias_is_found_where_there_is_none():
    flat = gmrfseg.simulate("brain", bias=0)
    result, without = quick_fit(flat["scan"]), quick_fit(flat["scan"], bias=False)
    assert means(result, "bias_sd") < 0.01
    assert agreement(result.dseg, flat["labels"]) > agreement(without.dseg, flat["labels"]) - 0.002


def test_fractions_are_no_probabilities_and_give_the_volumes():
    fraction = np.tile(np.clip(np.arange(-20, 26) / 5, 0, 1), (60, 1))
    scan = np.random.default_rng(0).normal(100 + 100 * fraction, 3)
    result = quick_fit(image(scan), classes=2)
    pve, probseg = (data(result.images[name])[:, :, 0, 1] for name in ("pve", "probseg"))
    np.testing.assert_allclose(pve.mean(axis=0), fraction[0], atol=0.02)
    np.testing.assert_allclose(probseg.mean(axis=0), fraction[0] > 0.5, atol=0.02)
    assert result.volumes[1]["volume_ml"] == pytest.approx(fraction.sum() / 1000, rel=0.003)


def test_a_second_channel_parts_classes_that_the_first_cannot(field):
    labels, rng = data(field["labels"]), np.random.default_rng(0)
    noise = rng.multivariate_normal([0, 0], [[25, 30], [30, 100]], labels.shape)
    both = np.array([[0, 0], [100, 400], [200, 300], [203, 200]])[labels] + noise
    both *= labels[..., None] > 0
    result = quick_fit(image(both[..., 0]), channels=[image(both[..., 1])], pv=False)
    assert agreement(result.dseg, field["labels"]) > 0.99
    np.testing.assert_allclose(means(result, "rho"), 0.6, atol=0.1)
    assert result.images["bias"].shape == both.shape
    stacked = quick_fit(image(both), pv=False)
    np.testing.assert_array_equal(data(stacked.probseg), data(result.probseg))
    assert "taken as channels" in stacked.summary["notes"][0]


@pytest.mark.slow
def test_each_channel_has_a_bias_field_of_its_own():
    flat = gmrfseg.simulate("brain", shape=(40, 48, 40), bias=0, noise=3)
    other = gmrfseg.simulate("brain", shape=(40, 48, 40), bias=0, noise=0)
    inside, (x, y, _) = (
        data(flat["mask"]) > 0,
        np.ix_(*[np.linspace(-1, 1, n) for n in (40, 48, 40)]),
    )
    second = np.random.default_rng(0).normal(250 - 1.5 * data(other["scan"]), 3) * inside
    fields = np.stack(np.broadcast_arrays(1 + 0.15 * x, 1 - 0.15 * y, inside)[:2], axis=-1)
    result = quick_fit(like(flat["scan"], np.stack([data(flat["scan"]), second], -1) * fields))
    assert (data(result.images["bias"]) - fields)[inside].std(axis=0).max() < 0.015


def test_a_channel_given_twice_does_no_harm(field):
    assert (
        agreement(quick_fit(field["scan"], channels=[field["scan"]]).dseg, field["labels"]) > 0.99
    )


def blurred(brain, label, scale=1.0):
    own = (data(brain["labels"]) == label) * scale
    return like(brain["scan"], ndimage.gaussian_filter(own, 1))


@pytest.mark.parametrize("scale", [1.0, 255.0])
def test_priors_name_their_classes_in_any_order(brain, scale):
    priors = {
        name: blurred(brain, k, scale) for name, k in [("white", 3), ("fluid", 1), ("grey", 2)]
    }
    result = quick_fit(brain["scan"], priors=priors)
    assert result.summary["classes"] == ["fluid", "grey", "white"]
    assert agreement(result.dseg, brain["labels"]) > 0.9


@pytest.mark.parametrize(
    ("contrast", "expected"), [(None, ["class 1", "gm", "class 3"]), ("t1", ["CSF", "gm", "WM"])]
)
def test_classes_without_a_prior_share_the_rest(brain, contrast, expected):
    result = quick_fit(brain["scan"], priors={"gm": blurred(brain, 2)}, contrast=contrast)
    assert result.summary["classes"] == expected
    assert agreement(result.dseg, brain["labels"]) > 0.88


def test_priors_part_classes_of_equal_intensity():
    left = np.tile(np.arange(40) < 20, (40, 1))
    scan = np.random.default_rng(0).normal(100, 5, left.shape)
    priors = {"left": image(0.1 + 0.8 * left), "right": image(0.9 - 0.8 * left)}
    result = quick_fit(image(scan), priors=priors)
    assert sorted(result.summary["classes"]) == ["left", "right"]
    assert (
        (data(result.dseg) == result.summary["classes"].index("left") + 1) == left
    ).mean() > 0.99
    assert np.diff(means(result, "mu")) >= 0


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("sub-01_T1w.nii.gz", {}, ["CSF", "GM", "WM"]),
        ("sub-01_T2w.nii", {}, ["WM", "GM", "CSF"]),
        ("sub-01_T2w.nii", {"contrast": "flair"}, ["CSF", "WM", "GM"]),
        ("sub-01_T1w.nii.gz", {"classes": 2}, ["class 1", "class 2"]),
        ("t1.nii.gz", {}, ["class 1", "class 2", "class 3"]),
    ],
)
def test_a_contrast_or_a_bids_suffix_names_the_tissues(field, tmp_path, name, options, expected):
    nib.save(field["scan"].slicer[:], tmp_path / name)
    assert quick_fit(tmp_path / name, **options).summary["classes"] == expected


def test_priors_that_cannot_be_bound_are_refused(brain):
    grey = blurred(brain, 2)
    for options, cause in [
        ({"priors": {"gm": grey, "GM": grey}}, "repeat a name"),
        ({"priors": {"a\tb": grey}}, "printable"),
        ({"priors": {"a": grey, "b": grey, "c": grey}, "classes": 2}, "3 priors for 2 classes"),
        ({"priors": {"a": like(grey, 0 * data(grey))}}, "zero or negative"),
        ({"contrast": "t1", "classes": 4}, "gives the 3 classes"),
    ]:
        with pytest.raises(InputError, match=cause):
            quick_fit(brain["scan"], **options)
