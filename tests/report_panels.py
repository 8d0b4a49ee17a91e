"""A panel with the troubles of a real one, and ways to read a report's page."""

import base64
import html
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import xarray as xr

import matfactor_lit as mf

ITEMS = ["Cafes, restaurants and takeaway food services", *"pqrstu", "EXPORTS", "IMPORTS", "TRADE", "GDP"]


def mixed_panel(rows=8):
    """Ten years to March 2025, with four quarterly columns, late values, a gap and an absent series."""
    rng, time = np.random.default_rng(0), pd.period_range(end="2025-03", periods=120, freq="M")
    loadings = np.array([[1, 1, 1, 1, 0, 0, 0, 1, 1, 1, 3], [0, 0, 0, 0, 1, 1, 1, 0, 0, 0, 0]])
    noise = rng.standard_normal((120, rows, 11)) + 0.7 * rng.standard_normal((120, rows, 1))
    changes = rng.standard_normal((120, 1, 2)) @ loadings + noise
    sizes = 1000 * np.arange(1, rows + 1)[:, None]
    coords = {"month": time, "country": [f"Land {k}" for k in range(rows)], "item": ITEMS}
    panel = xr.DataArray(sizes * np.exp(0.003 * changes.cumsum(axis=0)), coords)
    panel[:, :, 7:] = panel[:, :, 7:].rolling(month=3).mean()
    panel[time.month % 3 > 0, :, 7:] = np.nan
    panel[-1, :, 7:] = panel[-1, :, 0] = panel[:, 0, 1] = panel[50, 1, 2] = np.nan
    panel.encoding["source"] = "/some/folder/economy <1>.csv"
    return panel


def mixed_analysis(rows=8):
    return mf.analyze(mixed_panel(rows), "log-diff", ranks=(1, 2), clusters=False)


def words(page):
    """The page's text."""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", page)).split())


def picture(page, caption):
    """The desk's SVG image with a caption that begins so."""
    data = re.search(rf'<img src="[^"]*base64,([^"]*)" alt="{re.escape(caption)}', page)[1]
    return ElementTree.fromstring(base64.b64decode(data))
