"""Reads a datasheet's curves."""

import json

import numpy as np

from labctl import Datasheet


class Sheet:
    def __init__(self, lab, source, **options):
        self.job = lab.client.wait(lab.client.submit(Datasheet(source=source, file_type="json", **options)))
        assert self.job.state == "done", self.job.error
        self.figures = self.job.result["figures"]
        lab.client.download(self.job.id, lab.folder / f"{self.job.id}.json")
        self.sections = json.loads((lab.folder / f"{self.job.id}.json").read_text())["sections"]
        self.plots = {plot["title"]: plot for section in self.sections for plot in section["plots"]}
        self.facts = {name: text for section in self.sections for name, text in section["facts"]}

    def curve(self, title, name):
        """Its x and its y, which is NaN where nothing is known."""
        plot = self.plots[title]
        return np.array(plot["x"]), np.array(next(one["y"] for one in plot["series"] if one["name"] == name), float)


def degrees_apart(one, other):
    return np.abs((one - other + 180) % 360 - 180)
