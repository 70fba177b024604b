import hashlib
import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pumpwatch_codegen import bundle as bundles
from pumpwatch_codegen.bundle import SHIPPED_BUNDLE, Bundle, load_bundle, save_bundle
from pumpwatch_codegen.detectors import DETECTOR_NAMES
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import write_atomically
from pumpwatch_codegen.linking.layout import layout_text
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import assemble
from pumpwatch_codegen.section import FORMAT
from support.checked import run_checked
from support.samples import extreme_samples


@pytest.fixture
def repacked(tmp_path):
    """The shipped bundle after `edit(members, manifest)`; `reseal` rewrites the digests as a forger would."""

    def repack(edit, reseal=False):
        with zipfile.ZipFile(SHIPPED_BUNDLE) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        manifest = json.loads(members["manifest.json"])
        edit(members, manifest)
        if reseal:
            manifest["sha256"] = {
                name: hashlib.sha256(members[name]).hexdigest() for name in manifest["sha256"]
            }
        members["manifest.json"] = json.dumps(manifest, indent=1, sort_keys=True).encode()
        if reseal:
            members["manifest.sha256"] = hashlib.sha256(members["manifest.json"]).hexdigest().encode()
        with zipfile.ZipFile(tmp_path / "edited.pwb", "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        return tmp_path / "edited.pwb"

    return repack


def test_the_shipped_bundle_holds_every_detector_and_defaults_to_fused():
    bundle = load_bundle()
    assert (bundle.detectors, bundle.default) == (DETECTOR_NAMES, "fused")
    assert any("AZT1D" in credit for credit in bundle.sections["fused"].origin["credits"])


def test_saving_loses_nothing_and_gives_the_same_bytes(tmp_path, repacked):
    save_bundle(load_bundle(), tmp_path / "a.pwb")
    save_bundle(load_bundle(repacked(lambda members, manifest: None)), tmp_path / "b.pwb")
    assert (tmp_path / "a.pwb").read_bytes() == (tmp_path / "b.pwb").read_bytes()
    with zipfile.ZipFile(tmp_path / "a.pwb") as saved, zipfile.ZipFile(SHIPPED_BUNDLE) as shipped:
        assert saved.read("manifest.json") == shipped.read("manifest.json")


def nested(depth):
    return [nested(depth - 1)] if depth else 0


@pytest.mark.parametrize(
    ("edit", "problem"),
    [
        (lambda members, manifest: members.update({"encoder.tflite": b"x"}), "'encoder.tflite' was altered"),
        (lambda members, manifest: members.pop("encoder.tflite"), "altered, added or removed"),
        (lambda members, manifest: members.update({"../run.py": b"x"}), "altered, added or removed"),
        (lambda members, manifest: manifest.update(default="lisa"), "manifest was altered"),
        (
            lambda members, manifest: manifest.update(format=FORMAT + 1),
            f"format {FORMAT + 1}.*Upgrade pumpwatch",
        ),
        (lambda members, manifest: manifest.update(deep=nested(40)), "nested deeper than the limit of 16"),
        (lambda members, manifest: members.update(big=bytes(bundles.MAX_BYTES)), "limit of 64 MiB"),
        (
            lambda members, manifest: members.update({str(n): b"" for n in range(1001)}),
            "limit of 1000 members",
        ),
    ],
)
def test_an_altered_newer_or_oversized_bundle_is_refused(repacked, edit, problem):
    with pytest.raises(PumpwatchError, match=problem):
        load_bundle(repacked(edit))


@given(st.floats(0, 0.9999), st.booleans())
def test_a_truncated_or_damaged_file_never_loads_as_another_model(tmp_path_factory, where, cut):
    content = bytearray(SHIPPED_BUNDLE.read_bytes())
    at = int(where * len(content))
    content[at] ^= 0x55
    path = tmp_path_factory.mktemp("damaged") / "model.pwb"
    path.write_bytes(content[:at] if cut else content)
    try:
        loaded = load_bundle(path)
    except PumpwatchError as error:
        assert "Copy or export the bundle again" in str(error)
    else:
        assert assemble(loaded, "all").checksum == assemble(None, "all").checksum


def test_a_pickled_array_is_refused_without_being_run(repacked, tmp_path):
    class Payload:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    buffer = io.BytesIO()
    np.save(buffer, np.array([Payload()]), allow_pickle=True)
    path = repacked(
        lambda members, _: members.update({"lstm_forest/tree_roots.npy": buffer.getvalue()}), True
    )
    with pytest.raises(PumpwatchError, match="other than plain numbers"):
        load_bundle(path)
    assert not (tmp_path / "ran").exists()


def test_no_text_in_a_bundle_reaches_a_build():
    text = '"""\'\nimport marker_of_injection #'
    section = load_bundle().sections["lisa"]
    noisy = replace(section.with_settings(**{text: text}), figures={text: text}, origin={"credits": [text]})
    model = assemble(Bundle({"lisa": noisy}, "lisa"))
    assert compile_model(model).sources == compile_model(assemble(detectors="lisa")).sources
    assert "marker" not in layout_text(model)
    with pytest.raises(PumpwatchError, match="snooze_ticks must be a whole number"):
        assemble(Bundle({"lisa": section.with_settings(snooze_ticks=text)}, "lisa"))


@pytest.mark.parametrize("name", DETECTOR_NAMES)
def test_any_one_wrong_value_is_refused_or_harmless(name):
    section, rng = load_bundle().sections[name], np.random.default_rng(0)
    changes = [
        section.with_settings(**{key: value}) for key in section.settings for value in (None, -7, 0, 2**29)
    ]
    for key, array in section.arrays.items():
        spoilt = array.astype(np.int64 if array.dtype.kind != "f" else float)
        spoilt.flat[rng.integers(array.size)] = rng.choice([-(2**29), 2**29])
        changes += [replace(section, arrays={**section.arrays, key: each}) for each in (spoilt, array[:-1])]
    refused, has_run = 0, set()
    for changed in changes:
        try:
            model = assemble(Bundle({name: changed}, name))
            layout_text(model)
        except PumpwatchError:
            refused += 1
        else:
            # Many values, such as those of the folds, reach no build.
            if model.checksum not in has_run:
                run_checked(model, extreme_samples(3))
            has_run.add(model.checksum)
    assert refused >= len(section.settings)


def test_what_a_bundle_could_not_keep_is_refused_and_not_dropped(tmp_path):
    lisa = load_bundle().sections["lisa"]
    with pytest.raises(PumpwatchError, match="default detector 'fused' is not in the bundle"):
        Bundle({"lisa": lisa}, "fused")
    with pytest.raises(PumpwatchError, match="'mine' is not a built-in detector"):
        load_bundle().with_section("mine", lisa)
    for name, section, problem in [
        ("mine", lisa, "'mine' is not a built-in detector"),
        ("lisa", replace(lisa, arrays={"My table": np.zeros(2)}), "has a member 'My table'"),
    ]:
        bundle = load_bundle()
        bundle.sections[name] = section
        with pytest.raises(PumpwatchError, match=problem):
            save_bundle(bundle, tmp_path / "out.pwb")
    assert list(tmp_path.iterdir()) == []


def test_an_unknown_detector_lists_the_choices():
    with pytest.raises(PumpwatchError, match=r"no detector 'lsia'.*lisa, all"):
        assemble(detectors=["lsia"])


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "file", "old")
    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(PumpwatchError, match="No space left"):
        write_atomically(tmp_path / "file", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("file", "old")]
