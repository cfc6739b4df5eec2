"""Layer styles, as QML. They are text, so they can be made off the main thread."""

from __future__ import annotations

import math
from pathlib import Path

from qgis.PyQt.QtGui import QFont

from ...core.catalog.fields import CLEAR, VERDICTS
from ...core.jobs.open_product import Picture
from ...core.scores.score_map import ScoreMap

# Stops of the perceptual Inferno ramp. Scores have a heavy tail, so the stops sit at quantiles:
# the background stays dark but readable, and only the top percent glows.
_RAMP = (
    (0.02, "#000004", "low"),
    (0.5, "#1b0c41", "median"),
    (0.9, "#4a0c6b", "top 10 %"),
    (0.98, "#932667", "top 2 %"),
    (0.995, "#dd513a", "top 0.5 %"),
    (0.999, "#fca50a", "top 0.1 %"),
    (0.9999, "#fcffa4", "top 0.01 %"),
)
# QGIS starts the styles that it saves in another way.
_START = '<!DOCTYPE qgis>\n<qgis version="3.22.0"'
_CYAN, _GREEN, _RED = "0,229,255,255", "0,230,118,255", "255,82,82,255"
_PALE, _ORANGE, _YELLOW = "0,200,230,140", "255,179,0,255", "255,214,0,255"
# Objects up to this rank are ringed and numbered, so that they show at any scale.
_MARKED = 10
# Qt 5 calls it 75, and Qt 6 700. The named style serves a file that is opened in the other.
_BOLD = int(getattr(QFont.Weight.Bold, "value", QFont.Weight.Bold))


def document(*styles: str) -> str:
    return f'{_START} labelsEnabled="1">{"".join(styles)}</qgis>\n'


def is_users_own(file: Path) -> bool:
    """Whether a style file exists, and is not as `document` wrote it."""
    return file.is_file() and not file.read_text("utf-8", "replace").startswith(_START)


def _options(**values: object) -> str:
    items = [f'<Option name="{k}" type="QString" value="{v}"/>' for k, v in values.items()]
    return f'<Option type="Map">{"".join(items)}</Option>'


def scores(score_map: ScoreMap) -> str:
    values = score_map.quantiles([share for share, _, _ in _RAMP])
    if values[-1] <= values[-2]:
        values[-1] = max(score_map.highest, values[-1])
    # Of stops with one value the darkest counts, so that a uniform background stays dark.
    stops = dict(reversed([(value, stop[1:]) for value, stop in zip(values, _RAMP)]))
    items = "".join(
        f'<item value="{value!r}" color="{colour}" alpha="255" label="{value:.4g} ({label})"/>'
        for value, (colour, label) in sorted(stops.items())
    )
    between = ":".join(f"{i / 6:.4f};{stop[1]}" for i, stop in enumerate(_RAMP[1:-1], start=1))
    ramp = _options(color1=_RAMP[0][1], color2=_RAMP[-1][1], stops=between)
    low, high = values[0], values[-1]
    return f"""
<pipe><rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" alphaBand="-1"
    classificationMin="{low!r}" classificationMax="{high!r}">
  <rastershader><colorrampshader colorRampType="INTERPOLATED" classificationMode="3" clip="0"
      minimumValue="{low!r}" maximumValue="{high!r}">
    <colorramp name="[source]" type="gradient">{ramp}</colorramp>
    {items}<rampLegendSettings useContinuousLegend="0"/>
  </colorrampshader></rastershader>
</rasterrenderer></pipe>"""


def picture(shown: Picture) -> str:
    stretches = "".join(
        f"<{colour}ContrastEnhancement><minValue>{low!r}</minValue><maxValue>{high!r}</maxValue>"
        f"<algorithm>StretchToMinimumMaximum</algorithm></{colour}ContrastEnhancement>"
        for colour, low, high in zip(("red", "green", "blue"), shown.low, shown.high)
    )
    red, green, blue = shown.bands
    # The gamma lifts dark water and forest, as a camera does.
    return f"""
<pipe><rasterrenderer type="multibandcolor" redBand="{red}" greenBand="{green}" blueBand="{blue}"
    opacity="1" alphaBand="-1">{stretches}</rasterrenderer>
  <brightnesscontrast brightness="0" contrast="0" gamma="1.5"/></pipe>"""


MASK = """
<pipe><rasterrenderer type="paletted" band="1" opacity="1" alphaBand="-1"><colorPalette>
  <paletteEntry value="0" color="#ffffff" alpha="0" label="Background"/>
  <paletteEntry value="1" color="#ff1744" alpha="255" label="Anomaly"/>
</colorPalette></rasterrenderer></pipe>"""


def _ring(name: int, colour: str) -> str:
    marker = _options(
        name="circle", size=7, color="0,0,0,0", outline_color=colour, outline_width=0.4
    )
    return f"""<symbol name="{name}" type="fill" clip_to_extent="0">
      <layer class="CentroidFill" enabled="1">{_options(point_on_all_parts=0)}
        <symbol name="@{name}@0" type="marker">
          <layer class="SimpleMarker" enabled="1">{marker}</layer>
        </symbol>
      </layer>
    </symbol>"""


def _outline(name: int, colour: str, width: float, line: str = "solid") -> str:
    fill = _options(style="no", outline_color=colour, outline_width=width, outline_style=line)
    return f"""<symbol name="{name}" type="fill">
      <layer class="SimpleFill" enabled="1">{fill}</layer>
    </symbol>"""


FOOTPRINTS = f"""
<renderer-v2 type="singleSymbol">
  <symbols>{_outline(0, _YELLOW, 0.2)}</symbols>
</renderer-v2>"""
CELLS = f"""{FOOTPRINTS}
<labeling type="simple"><settings>
  <text-style fieldName="order" fontSize="10" textColor="{_YELLOW}" textOpacity="1"/>
  <placement placement="1"/><rendering drawLabels="1"/>
</settings></labeling>"""


def threshold_preview(threshold: float) -> str:
    """Red from `threshold` up, and clear below it."""
    below = math.nextafter(threshold, -math.inf)
    return f"""
<pipe><rasterrenderer type="singlebandpseudocolor" band="1" opacity="0.8" alphaBand="-1">
  <rastershader><colorrampshader colorRampType="DISCRETE" classificationMode="2" clip="0">
    <item value="{below!r}" color="#000000" alpha="0"/>
    <item value="inf" color="#ff1744" alpha="255"/>
  </colorrampshader></rastershader>
</rasterrenderer></pipe>"""


_STATUS = "lower(trim(coalesce(&quot;status&quot;, '')))"
_OPEN = f"{_STATUS} NOT IN {VERDICTS}"
# Older layers have no such field, and those of a threshold leave it empty.
_FAINT = f"coalesce(attribute($currentfeature, 'confidence'), 1) &lt; {CLEAR}"
_TOP = f"&quot;rank&quot; &lt;= {_MARKED}"
# The panel sets these variables of the canvas to the image whose objects alone are to be drawn.
ONLY_IMAGE = {field: f"rx_anomaly_{field}" for field in ("file", "file_hash", "date")}
_HERE = " AND ".join(
    f"(coalesce(@{variable}, '') IN ('', attribute($currentfeature, '{field}')))"
    for field, variable in ONLY_IMAGE.items()
)
OBJECTS = f"""
<renderer-v2 type="RuleRenderer">
  <rules key="root" filter="{_HERE}">
    <rule key="top" symbol="0" label="Top {_MARKED} (ringed)"
        filter="{_TOP} AND {_OPEN} AND NOT {_FAINT}"/>
    <rule key="all" symbol="1" label="Not reviewed" filter="{_OPEN} AND NOT {_FAINT}"/>
    <rule key="faint" symbol="5" label="Not reviewed, confidence under {CLEAR}"
        filter="{_OPEN} AND {_FAINT}"/>
    <rule key="confirmed" symbol="2" label="Confirmed" filter="{_STATUS} = 'confirmed'"/>
    <rule key="ringed" symbol="3" label="Confirmed (ringed)" filter="{_STATUS} = 'confirmed'"/>
    <rule key="rejected" symbol="4" label="Rejected" filter="{_STATUS} = 'rejected'"/>
    <rule key="unsure" symbol="6" label="Unsure" filter="{_STATUS} = 'unsure'"/>
    <rule key="same" symbol="7" label="Same as another" filter="{_STATUS} = 'duplicate'"/>
  </rules>
  <symbols>
    {_ring(0, _CYAN)}{_outline(1, _CYAN, 0.4)}{_outline(2, _GREEN, 0.6)}{_ring(3, _GREEN)}
    {_outline(4, _RED, 0.3, "dot")}{_outline(5, _PALE, 0.2)}
    {_outline(6, _ORANGE, 0.6)}{_outline(7, _GREEN, 0.4, "dot")}
  </symbols>
</renderer-v2>
<labeling type="rule-based"><rules key="root">
  <rule key="top" filter="{_TOP} AND {_HERE}
      AND {_STATUS} NOT IN ('rejected', 'duplicate')"><settings>
    <text-style fieldName="rank" fontSize="10" fontWeight="{_BOLD}" namedStyle="Bold"
        textColor="{_CYAN}" textOpacity="1">
      <text-buffer bufferDraw="1" bufferSize="0.8" bufferSizeUnits="MM" bufferColor="0,0,0,255"
          bufferOpacity="1"/>
    </text-style>
    <placement placement="0" dist="4" distUnits="MM" centroidWhole="1"/>
    <rendering drawLabels="1"/>
  </settings></rule>
</rules></labeling>"""
