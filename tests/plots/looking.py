"""What a figure shows."""

import io
from xml.etree import ElementTree

import matplotlib


def words(figure):
    """Each piece of text as it is drawn. Text read as mathematics falls apart, or raises."""
    image = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(image, format="svg")
    return words_in(image.getvalue())


def words_in(svg):
    return [each.text for each in ElementTree.fromstring(svg).iterfind(".//{*}text")]
