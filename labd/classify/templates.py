"""The features paper's classifier: the nearest of five template vectors."""

from dataclasses import astuple

from labd.classify.features import Features

TEMPLATES = {
    "filter": Features(0, 0, 0, 0),
    "distortion": Features(1, 0, 0, 0),
    "compression": Features(0, 0, 1, 0),
    "time-variant": Features(0, 1, 0, 0),
    "reverb-or-delay": Features(0, 0, 0, 1),
}


def template_distances(features: Features) -> dict[str, float]:
    """Squared Euclidean distances (Eq. 22)."""
    return {
        name: sum((ours - theirs) ** 2 for ours, theirs in zip(astuple(features), astuple(template), strict=True))
        for name, template in TEMPLATES.items()
    }


def nearest_template(features: Features) -> str:
    """The category whose template is closest."""
    distances = template_distances(features)
    return min(distances, key=distances.__getitem__)
