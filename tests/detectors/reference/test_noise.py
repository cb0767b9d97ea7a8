import numpy as np
import pytest
from scipy import ndimage

import imgtest
from imgtest.detectors.reference.whole_image import examine_whole
from imgtest.scan.regions import Scan
from imgtest.settings import Settings

PHOTONS = np.sqrt(5025)


def stated(whole):
    return [whole.noise.input, whole.noise.reference]


@pytest.mark.parametrize("factor", [0.5, 1, 3])
def test_each_images_noise(lab, factor):
    light = lab.texture()
    whole = lab.examine(lab.expose(light, factor), lab.expose(light))
    assert stated(whole) == pytest.approx([factor * PHOTONS, PHOTONS], rel=0.06)


def test_smooth_noise_beside_white(lab):
    light = 5000.0 + lab.x
    whole = lab.examine(light + 30 * lab.field(1.5), light + lab.rng.normal(0, 50, lab.shape))
    assert stated(whole) == pytest.approx([30, 50], rel=0.1)


def test_a_dimmer_lamp_is_no_noise(lab):
    light = lab.texture()
    whole = lab.examine(lab.expose(light / 2), lab.expose(light))
    assert stated(whole) == pytest.approx([np.sqrt(2525), PHOTONS], rel=0.06)


def test_a_defect_is_no_noise(lab):
    light, defect = lab.texture(), lab.x < 70
    frame, ref = lab.expose(light + 400 * defect * lab.field(0.5)), lab.expose(light)
    whole = lab.examine(frame, ref, scan=Scan(-99.0, 43.0, outline=defect))
    assert stated(whole) == pytest.approx([PHOTONS, PHOTONS], rel=0.06)


def test_a_bright_object_counts_by_its_area(lab):
    light = lab.texture() * (lab.x < 32)
    whole = lab.examine(lab.expose(light), lab.expose(light))
    assert stated(whole) == pytest.approx([np.sqrt(light.mean() + 25)] * 2, rel=0.1)


def test_a_stack_states_the_noise_of_a_frame(lab):
    light = lab.texture()
    mean = np.mean([lab.expose(light) for _ in range(9)], axis=0)
    whole = examine_whole(lab.view(mean, lab.expose(light), frames=9), Settings())
    assert stated(whole) == pytest.approx([PHOTONS, PHOTONS], rel=0.1)


@pytest.mark.parametrize("shift", [(0.5, 0.5), (0.25, 1), (2, 0)])
def test_alignment_hides_no_noise(lab, shift):
    light = lab.texture()
    frame = lab.expose(ndimage.shift(light, shift, mode="grid-wrap"), 2)
    result = imgtest.check(frame, lab.expose(light), align="shift", max_noise="1.7x")
    assert stated(result) == pytest.approx([2 * PHOTONS, PHOTONS], rel=0.06)
    assert "noise" in result.failed


@pytest.mark.parametrize("frames", [1, 4])
def test_a_baseline_states_the_noise_without_the_flicker(lab, frames):
    light = lab.texture()
    baseline = imgtest.calibrate([lab.expose(light * lab.rng.normal(1, 0.03)) for _ in range(8)])
    stack = np.squeeze([lab.expose(1.02 * light) for _ in range(frames)])
    assert stated(imgtest.check(stack, baseline=baseline)) == pytest.approx([PHOTONS] * 2, rel=0.04)


def test_the_limit_names_the_channel(lab):
    light = np.array([lab.texture()] * 3)
    frame = lab.expose(light, np.array([1, 1, 2])[:, None, None])
    finding = lab.findings(frame, lab.expose(light), max_noise="1.5x")["noise"]
    assert finding.startswith("in channel 2 the noise is")


def test_textures_without_a_brightness_get_a_warning(lab):
    whole = lab.examine(lab.field(2), lab.field(2))
    assert [notice.code for notice in whole.notices] == ["doubtful-noise"]


def test_an_input_without_any_detail_has_no_noise(lab):
    flat = np.full(lab.shape, 20.0)
    whole = lab.examine(flat, flat + (lab.rng.random(lab.shape) < 0.001) / 8, step=1.0)
    assert whole.noise.input == 0


def test_copies_cannot_tell(lab):
    frame = lab.expose(lab.texture())
    assert stated(lab.examine(frame, frame)) == [None, None]


def test_a_scene_as_rough_as_noise_cannot_tell_and_a_limit_says_so(lab):
    light = lab.rng.uniform(0, 60000, lab.shape)
    whole = lab.examine(*(light + lab.rng.normal(0, 3, (2, *lab.shape))), max_noise="2x")
    assert stated(whole) == [None, None]
    assert [notice.code for notice in whole.notices] == ["noise-unknown"]


@pytest.mark.parametrize("contrast", [30, 100, 300, 1000])
@pytest.mark.parametrize("limit", [6, "1.2x"])
def test_a_noisy_input_on_a_strong_texture_fails_or_warns(lab, contrast, limit):
    for _ in range(5):
        light = 5000 + contrast * lab.field(0.4)
        frame, ref = (lab.rng.normal(light, deviation) for deviation in (8, 5))
        whole = lab.examine(frame, ref, max_noise=limit)
        codes = [notice.code for notice in whole.notices]
        assert whole.decisions[-1].rejects or codes == ["noise-unknown"]


def test_a_noise_well_within_the_limit_gives_no_warning(lab):
    light = lab.texture()
    for limit in (1.2 * PHOTONS, "1.3x"):
        assert not lab.examine(lab.expose(light), lab.expose(light), max_noise=limit).notices


@pytest.mark.parametrize("limit", [1.5 * PHOTONS, "1.5x"])
@pytest.mark.parametrize("factor", [1, 1.5, 1.7])
def test_the_limit(lab, limit, factor):
    light = lab.texture()
    found = lab.findings(lab.expose(light, factor), lab.expose(light), max_noise=limit)
    assert list(found) == ["noise"] * (factor > 1.5)


@pytest.mark.parametrize("limit", [60, "1.5x"])
def test_the_limit_holds_for_an_object_on_black(lab, limit):
    light = lab.texture() * (np.hypot(lab.y - 96, lab.x - 96) < 50)
    assert "noise" in lab.findings(lab.expose(light, 3), lab.expose(light), max_noise=limit)


def test_a_limit_against_a_number(lab):
    field = 3 * lab.field(1)
    assert imgtest.check(field, 0).noise.input == pytest.approx(3, rel=0.05)
    assert "noise" in imgtest.check(field, 0, max_noise=2, scan=False).failed
    with pytest.raises(imgtest.InputError, match="in counts"):
        imgtest.check(field, 0, max_noise="2x")


@pytest.mark.parametrize("contrast", [0, 0.15])
def test_a_blank_or_foreign_scene_is_no_noise(lab, contrast):
    frame, ref = lab.expose(lab.texture(contrast=contrast)), lab.expose(lab.texture())
    whole = lab.examine(frame, ref)
    assert "too large and smooth" in whole.decisions[-1].finding
    assert stated(whole) == [None, None]


def test_a_foreign_object_on_black_is_no_noise(lab):
    disc = np.hypot(lab.y - 96, lab.x - 96) < 40
    assert "noise" in lab.compare(lab.texture() * disc, lab.texture() * disc)


def test_a_foreign_texture_of_fine_grain_is_no_noise(lab):
    assert "too large and smooth" in lab.compare(lab.texture(1.1), lab.texture(1.1))["noise"]


def test_other_stripes_are_no_noise_of_the_rows(lab):
    one, other = (lab.texture()[:, :1] + 0 * lab.x for _ in range(2))
    assert "noise" in lab.compare(one, other)


def test_other_fine_print_is_no_noise(lab):
    one, other = 5000 - 4000 * (lab.rng.random((2, *lab.shape)) < 0.2) * (lab.x < 150)
    assert "too large and uneven" in lab.compare(one, other)["noise"]


def test_unrelated_rough_textures_get_a_warning_but_dim_frames_do_not(lab):
    def codes(pair, **options):
        return [notice.code for notice in lab.examine(*pair * 1.0, step=1.0, **options).notices]

    textures = lab.rng.integers(0, 256, (2, *lab.shape))
    assert codes(textures) == ["doubtful-noise"]
    assert not codes(textures, max_noise=90)
    assert not codes(lab.rng.poisson(20, (2, *lab.shape)))


def test_a_limit_in_counts_says_what_is_normal(lab):
    pair = lab.texture(), lab.texture()
    assert not lab.compare(*pair, max_noise=800)
    assert "noise" in lab.compare(*pair, max_noise=300)
    assert "noise" in lab.compare(*pair, max_noise="2x")


def demosaiced(lab):
    return 30 + ndimage.uniform_filter(lab.rng.normal(0, 15, lab.shape), 2)


def dark_with_bands(lab):
    bands = ndimage.gaussian_filter1d(lab.rng.normal(0, 12, (192, 1)), 2, axis=0)
    return 30 + bands + lab.rng.normal(0, 3, lab.shape)


def intensified(lab):
    photons = lab.rng.poisson(2 * (lab.x < 110))
    return 1000 + lab.rng.gamma(photons, 100) + lab.rng.normal(0, 10, lab.shape)


NOISES = {
    "smooth bands in the dark": dark_with_bands,
    "a dim object on a high offset": intensified,
    "smooth but faint": lambda lab: 5000 + 90 * lab.field(1.5),
    "strong but rough": demosaiced,
    "strong rows": lambda lab: 30 + lab.rng.normal(0, 6, (192, 1)) + lab.rng.normal(size=lab.shape),
    "a residual": lambda lab: lab.field(2),
    "blotches of a count": lambda lab: np.rint(5 + lab.field(2)),
}


@pytest.mark.parametrize("kind", NOISES)
def test_what_cameras_do_is_believed(lab, kind):
    step = float(kind == "blotches of a count")
    for _ in range(10):
        assert not lab.findings(NOISES[kind](lab), NOISES[kind](lab), step=step)


def test_a_rough_texture_that_the_input_lacks_gets_a_warning(lab):
    whole = lab.examine(lab.expose(lab.texture(contrast=0)), lab.expose(lab.texture(0.4)))
    assert [notice.code for notice in whole.notices] == ["reference-noisier"]


def test_detail_that_a_correction_could_clear_does_not_lift_the_limit(lab):
    light, pvalues = lab.texture(), []
    for amplitude in range(60, 200, 10):
        hum = amplitude * np.sin(0.9 * lab.x + 1.1 * lab.y)
        whole = lab.examine(lab.expose(light + hum, 4), lab.expose(light), max_noise="1.5x")
        decisions = {decision.test: decision for decision in whole.decisions}
        if (pvalue := np.exp(decisions["detail"].log_pvalue)) > 1e-10:
            assert decisions["noise"].rejects
            pvalues.append(pvalue)
    assert min(pvalues) < 0.01
