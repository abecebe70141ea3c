"""Classifies by the nearest of five template vectors, as Eichas, Fink and Zölzer (DAFx-15) do."""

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
    """Return the squared Euclidean distance to each category's template (Eq. 22)."""
    return {
        name: sum(
            (reference - observed) ** 2
            for reference, observed in zip(astuple(features), astuple(template), strict=True)
        )
        for name, template in TEMPLATES.items()
    }


def nearest_template(features: Features) -> str:
    """Return the category whose template is closest."""
    distances = template_distances(features)
    return min(distances, key=distances.__getitem__)
