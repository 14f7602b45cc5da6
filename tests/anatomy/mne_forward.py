"""MNE's lead fields, as the reference for ours, and the real head to compare them on."""

import tempfile
from pathlib import Path

import mne
import nibabel as nib
import numpy as np

from bids_app.anatomy.surface import Surface


def real_inner_skull(real_data):
    """The sample participant's inner skull, 2,562 vertices, in head mm."""
    vertices, faces = nib.load(real_data / "sample-reference" / "inner_skull.surf.gii").agg_data()
    head_to_t1w = np.loadtxt(real_data / "sample-reference" / "head_to_T1w.txt")
    return Surface(vertices.astype(float), faces).transformed(np.linalg.inv(head_to_t1w))


def real_infos(real_data):
    """A Neuromag array, and a CTF array with third-order compensation."""
    neuromag = next((real_data / "sample" / "sub-01" / "meg").glob("*_meg.fif"))
    ctf = real_data / "vendors" / "ctf" / "test_ctf_comp_raw.fif"
    return {"neuromag": mne.io.read_info(neuromag, "error"), "ctf": mne.io.read_info(ctf, "error")}


def meg_channels(info):
    return [info["ch_names"][pick] for pick in mne.pick_types(info, meg=True, ref_meg=False, exclude=())]


def lattice(surface, spacing_mm):
    """Regular points throughout the box around a surface."""
    axes = map(np.arange, surface.vertices.min(axis=0), surface.vertices.max(axis=0), [spacing_mm] * 3)
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)


def subdivided(surface):
    """The same shape, with four triangles for each one."""
    edges = np.sort(surface.faces[:, [[0, 1], [1, 2], [2, 0]]], axis=2).reshape(-1, 2)
    edges, which = np.unique(edges, axis=0, return_inverse=True)
    (a, b, c), (ab, bc, ca) = surface.faces.T, len(surface.vertices) + which.reshape(-1, 3).T
    faces = np.hstack([[a, ab, ca], [b, bc, ab], [c, ca, bc], [ab, bc, ca]]).T
    return Surface(np.vstack([surface.vertices, surface.vertices[edges].mean(axis=1)]), faces)


def mne_bem(surface, folder, ico=None):
    (folder / "head" / "bem").mkdir(parents=True)
    mne.write_surface(folder / "head" / "bem" / "inner_skull.surf", surface.vertices, surface.faces)
    model = mne.make_bem_model("head", ico, [0.3], subjects_dir=folder, verbose="error")
    return mne.make_bem_solution(model, verbose="error")


def mne_leadfield(info, points_mm, conductor, ignore_ref=False):
    """Lead fields (channels, kept, 3), and the indices of the points that MNE found inside the conductor."""
    positions = {"rr": points_mm / 1000, "nn": np.tile([0.0, 0.0, 1.0], (len(points_mm), 1))}
    space = mne.setup_volume_source_space(pos=positions, verbose="error")
    forward = mne.make_forward_solution(
        info, None, space, conductor, eeg=False, ignore_ref=ignore_ref, verbose="error"
    )
    return forward["sol"]["data"].reshape(forward["nchan"], -1, 3), forward["src"][0]["vertno"]


def relative_errors(ours, reference):
    """For each point, the norm of the difference over sensors and axes, as a share of the reference's."""
    return np.linalg.norm(ours - reference, axis=(0, 2)) / np.linalg.norm(reference, axis=(0, 2))


def fine_bem_leadfields(real_data, folder):
    """By system, the lead fields of a 10,242-vertex BEM on the real skull, with their ``points``.

    It takes minutes, so the result stays in ``folder``.
    """
    path = folder / "bem10242.npz"
    if not path.exists():
        skull, arrays = real_inner_skull(real_data), {}
        with tempfile.TemporaryDirectory() as scratch:
            bem = mne_bem(subdivided(skull), Path(scratch))
        points = lattice(skull, 8.0)
        for system, info in real_infos(real_data).items():
            arrays[system], kept = mne_leadfield(info, points, bem)
        np.savez(path, points=points[kept], **arrays)
    return dict(np.load(path))
