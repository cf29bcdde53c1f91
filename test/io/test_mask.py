import numpy as np
import pytest
from PIL import Image
from samples import CAMERA, SIZE, clip, motion, short_clip

from cmax_ros import Settings, estimate_depth
from cmax_ros.io.mask import read_mask

KEPT = np.ones(SIZE[::-1], bool)
KEPT[:64, :96] = False


def painted(mode):
    grey = Image.fromarray(KEPT.astype(np.uint8) * 255)
    if mode == "RGBA":  # Black paint on a transparent layer.
        return Image.fromarray(np.dstack([0 * KEPT] * 3 + [255 * ~KEPT]).astype(np.uint8))
    if mode == "blue":
        return Image.fromarray(np.dstack([0 * KEPT, 0 * KEPT, 2 * KEPT]).astype(np.uint8))
    if mode in ("ones", "I;16"):
        return Image.fromarray(KEPT.astype(np.uint8) if mode == "ones" else KEPT.astype(np.uint16) * 256)
    return grey.convert(mode)


@pytest.mark.parametrize(
    ("mode", "suffix"),
    [(mode, "png") for mode in ("1", "L", "P", "RGB", "RGBA", "I;16", "ones", "blue")]
    + [("L", "pgm"), ("RGB", "jpg"), ("RGB", "bmp")],
)
def test_black_is_dropped_however_the_image_was_saved(tmp_path, mode, suffix):
    painted(mode).save(path := tmp_path / f"mask.{suffix}")
    assert np.array_equal(read_mask(str(path)), KEPT)


@pytest.mark.parametrize("model", ["rotation", "homography", "flow"])
def test_a_mask_is_the_same_as_never_having_had_the_events(tmp_path, model):
    events = short_clip()[1][:120_000]
    painted("L").save(path := tmp_path / "mask.png")
    masked, cut = (
        motion(events, model=model, mask=str(path)),
        motion(events[KEPT[events.y, events.x]], model=model),
    )
    assert any(e.valid for e in masked) and [(e.t, e.events) for e in masked] == [
        (e.t, e.events) for e in cut
    ]


def test_the_mapper_sees_no_masked_event(tmp_path):
    (scene, events), poses = clip("depth"), clip("depth")[0].poses()
    painted("L").save(path := tmp_path / "mask.png")
    masked = estimate_depth(events, CAMERA, poses, Settings(mask=str(path), mend_poses=False))
    cut = estimate_depth(events[KEPT[events.y, events.x]], scene.camera, poses, Settings(mend_poses=False))
    assert len(cut.points) > 1000 and np.array_equal(masked.points, cut.points)
